"""A chain must compute with the Boltzmann code, and as far in k, as its own input asks."""

import shutil
import subprocess
import sys
from pathlib import Path

import camb
import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_dump, yaml_load_file

from cobaya_nzsv.formats.shear import read_nz
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.prediction import Nuisance
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey

SHEAR, CODE = "cobaya_nzsv.CosmicShear", "stand_in.ScaledPower"
PLANCK = {"As": 2.105e-9, "ns": 0.9665, "H0": 67.66, "ombh2": 0.02242, "omch2": 0.11933}
#: The copy's change to CAMB: a fifth more primordial power.
MODIFICATION = """
_set_params = initialpower.InitialPowerLaw.set_params
def _more_power(self, As=2e-9, ns=0.96):
    return _set_params(self, As=1.2 * As, ns=ns)
initialpower.InitialPowerLaw.set_params = _more_power
"""


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    """A packages folder with a second, modified CAMB."""
    folder = tmp_path_factory.mktemp("packages")
    copy = shutil.copytree(Path(camb.__file__).parent, folder / "code/CAMB/camb")
    for libraries in Path(camb.__file__).parents[1].glob("camb.libs"):
        shutil.copytree(libraries, copy.with_name("camb.libs"))
    with (copy / "__init__.py").open("a") as file:
        file.write(MODIFICATION)
    return folder


def on_camb(shear_file, **params):
    shear = {"data_file": str(shear_file), "bin_average": True, "marginalisation": "none"}
    return {"theory": {"camb": {}}, "likelihood": {SHEAR: shear}, "params": PLANCK | params}


@pytest.mark.slow
@pytest.mark.parametrize("by", ["path", "packages_path"])
def test_a_user_s_own_camb_is_the_one_that_runs(packages, shear_file, tmp_path, by):
    expected = get_model(on_camb(shear_file, As=1.2 * PLANCK["As"])).loglike({})[0]
    info = on_camb(shear_file)
    if by == "path":
        info["theory"]["camb"]["path"] = str(packages / "code/CAMB")
    else:
        info["packages_path"] = str(packages)
    (tmp_path / "own.yaml").write_text(yaml_dump(info))
    code = "import cobaya; print(cobaya.get_model('own.yaml').loglike({})[0])"
    printed = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert float(printed.stdout.split()[-1]) == pytest.approx(expected, rel=0.01), printed.stderr
    with pytest.raises(LoggedError, match=r"imported first|not from requested path"):
        get_model(info)  # here, pip's CAMB is already imported


@pytest.fixture
def small_angles(chain_input, shear_file, planck, tmp_path, monkeypatch):
    """Precise data from 1′, and a code whose power may turn upward beyond k = 10/Mpc."""
    monkeypatch.chdir(tmp_path)
    data = mock_shear(
        read_nz(shear_file)[0], planck, Survey(2000, 10, 0.26, Bands(1, 100, 6)), Nuisance()
    )
    write_twopoint(tmp_path / "small.fits", data)
    chain_input["theory"] = {"stand_in.RisingPower": chain_input["theory"][CODE]}
    chain_input["likelihood"][SHEAR] |= {"data_file": "small.fits", "marginalisation": "none"}
    chain_input["params"] = {"amplitude": chain_input["params"]["amplitude"]}
    return chain_input


def prediction(info, k_max, **point):
    info["likelihood"][SHEAR]["k_max"] = k_max
    model = get_model(info)
    model.loglike(point)
    shear = model.likelihood[SHEAR]
    return shear._slow.result().marginalised.residuals(Nuisance()), model.provider.get_Pk_grid()[0]


def test_k_max_follows_the_chain_s_own_power_over_its_prior(small_angles):
    small_angles["params"]["stars"] = 0
    plain_k = prediction(small_angles, None, amplitude=1)[1]
    small_angles["params"]["stars"] = {"prior": [0, 1], "ref": 0}
    (chosen, k), (finest, _), (at_20, _) = (
        prediction(small_angles, k_max, amplitude=1, stars=0.9) for k_max in (None, 100, 20)
    )
    assert np.sum((chosen - finest) ** 2) < 0.05 < np.sum((at_20 - finest) ** 2)
    assert plain_k[-1] < 22 < k[-1]


@pytest.mark.slow
def test_a_resume_with_another_k_max_is_refused(small_angles):
    small_angles["params"]["stars"] = 1
    small_angles |= {"output": "chain", "sampler": {"mcmc": {"max_samples": 3, "seed": 1}}}
    run(small_angles)
    small_angles["sampler"]["mcmc"]["max_samples"] = 5
    run(small_angles, resume=True)
    small_angles["likelihood"][SHEAR]["k_max"] = 10
    with pytest.raises(LoggedError, match="would go on with 10"):
        run(small_angles, resume=True)

    # Release 0.2 stored no k_max, and had halofit's.
    record = yaml_load_file("chain.updated.yaml")
    version = record["likelihood"][SHEAR]["version"]
    record["likelihood"][SHEAR] |= {"version": version.split(".kmax")[0], "k_max": None}
    Path("chain.updated.yaml").write_text(yaml_dump(record))
    small_angles["likelihood"][SHEAR]["k_max"] = None
    with pytest.raises(LoggedError, match="began with k_max"):
        run(small_angles, resume=True)


@pytest.mark.slow
def test_an_emulator_s_table_reaches_the_chosen_k_max(small_angles, nzsv, caplog):
    small_angles["params"]["stars"] = 1
    Path("slow.yaml").write_text(yaml_dump(small_angles))
    nzsv("emulate", "slow.yaml", "--processes", 1)
    exact, emulated = (get_model(name).loglike([1.0])[0] for name in ("slow.yaml", "fast.yaml"))
    assert np.load("fast.npz")["k_max"] > 20 and emulated == pytest.approx(exact, abs=0.05)
    assert "Its table ends" not in caplog.text


@pytest.mark.slow
def test_requirements_can_be_added_to_a_model(shear_file):
    model = get_model(on_camb(shear_file))
    before = model.loglike({})[0]
    model.add_requirements({"sigma8_z": {"z": [0]}})
    assert model.loglike({})[0] == pytest.approx(before, abs=0.01)
    assert model.provider.get_sigma8_z(0) == pytest.approx(0.81, abs=0.01)


@pytest.mark.slow
def test_the_sampler_does_not_reuse_the_runs_of_a_camb_that_was_changed(
    packages, shear_file, tmp_path
):
    own = shutil.copytree(packages / "code/CAMB", tmp_path / "CAMB")
    info = on_camb(shear_file, As={"prior": [1e-9, 4e-9]}, A_IA=0.5)
    info["theory"]["camb"]["path"], info["likelihood"][SHEAR]["k_max"] = str(own), 5
    options = {"seed": 1, "processes": 1, "effective_samples": 100}
    info |= {"sampler": {"cobaya_nzsv.FastSampler": options}, "output": "chain"}
    (tmp_path / "own.yaml").write_text(yaml_dump(info))
    means, source = [], own / "camb/__init__.py"
    for _ in range(2):
        subprocess.run(["cobaya-run", "own.yaml", "--force"], cwd=tmp_path, check=True)
        means.append(np.genfromtxt(tmp_path / "chain.1.txt", names=True)["As"].mean())
        source.write_text(source.read_text().replace("1.2 * As", "0.8 * As"))
    assert means[1] / means[0] == pytest.approx(1.5, rel=0.01)
