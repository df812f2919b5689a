"""The two promises: what worked in a release works now, and its files open.

Nothing in fixtures/release_1 is ever made again. A pinned number may change only where it was
wrong: it is then listed in `CORRECTED`, and the manual says what a user should rerun.
"""

import json
import shutil
from pathlib import Path

import cobaya
import numpy as np
import pytest
from cobaya.yaml import yaml_load_file

import cobaya_nzsv
from tests import released

FOLDER = Path(__file__).parent / "fixtures/release_1"
PINNED = json.loads((FOLDER / "pinned.json").read_text())
#: What a later version of CAMB may move the results by. The rest is exact to rounding.
RELATIVE_TOLERANCE = {"draws": 1e-4, "weights": 1e-3, "variances": 2e-3, "likelihoods": 2e-3}
CORRECTED = {
    # The bins were biased by the redshifts that chose them, and thin cells were not pooled.
    "builds": {"plain: dir", "deep: dir", "wide: dir"},
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, camb_once):
    monkeypatch.chdir(shutil.copytree(FOLDER, tmp_path / "release"))


def test_flags():
    now = released.flags()
    for name, (count, required, default, choices) in PINNED["flags"].items():
        # Where one value was taken, several may be.
        assert now[name][0] in (count, count or "+") and now[name][2] == default, name
        # Since Python 3.12, argparse does not call a list that may be empty required.
        assert now[name][1] == required or (count == "*" and not now[name][1]), name
        assert set(choices) <= set(now[name][3]), name
    commands = {name.split()[0] for name in PINNED["flags"]}
    for name in now.keys() - PINNED["flags"].keys():
        assert name.split()[0] not in commands or not now[name][1], f"{name} must be optional"


def test_python_names():
    now = released.python_names()
    for name, parameters in PINNED["python_names"].items():
        assert now[name][: len(parameters)] == parameters
        assert all("=" in added for added in now[name][len(parameters) :])


def test_cobaya_options():
    now = released.cobaya_options()
    for name, options in PINNED["cobaya_options"].items():
        assert {key: now[name][key] for key in options} == options


@pytest.mark.slow
@pytest.mark.parametrize("results", released.RESULTS)
def test_seeded_results(results):
    now, tolerance = results(), RELATIVE_TOLERANCE.get(results.__name__, 1e-6)
    for case, pinned in PINNED[results.__name__].items():
        if case not in CORRECTED.get(results.__name__, ()):
            np.testing.assert_allclose(now[case], pinned, rtol=tolerance, err_msg=case)


@pytest.mark.slow
def test_asking_camb_for_less_keeps_the_likelihoods():
    for case, (now, *_) in released.likelihoods(k_max=None).items():
        assert 2 * abs(now - PINNED["likelihoods"][case][0]) < 0.05, case


@pytest.mark.parametrize(
    "source",
    [{"realisations": f"realisations.{ending}"} for ending in ("fits", "npz", "hdf5", "sacc")]
    + [{"weight_table": "weights.fits.gz"}],
    ids=str,
)
def test_stored_ensembles_open(source):
    stored = np.load("realisations.npz")["nz"]
    model = cobaya.get_model({"theory": {released.ENSEMBLE: source}, "likelihood": {"one": None}})
    model.add_requirements({"nz_ensemble": {"n_bins": 2}})
    model.loglikes({})
    density = model.provider.get_nz_ensemble().density
    if source.get("realisations", "").endswith("sacc"):  # it holds a Gaussian
        assert np.abs(density.mean(axis=0) - stored.mean(axis=0)).max() < 0.03
    else:
        np.testing.assert_allclose(density, stored, rtol=1e-5, atol=1e-12)


@pytest.mark.slow
def test_stored_chain_resumes_and_is_reweighted():
    before, info = np.loadtxt("chain.1.txt"), yaml_load_file("chain.yaml")
    info["sampler"]["mcmc"]["max_samples"] = 8
    cobaya.run(info, resume=True)
    after = np.loadtxt("chain.1.txt")
    assert len(after) == 8 and np.array_equal(after[:5], before)
    info["likelihood"][released.SHEAR]["k_max"] = 20  # as for the stored points
    again = {"likelihood": info["likelihood"]}
    post = {"suffix": "again", "remove": again, "add": again}
    cobaya.run({"output": "chain", "post": post})
    np.testing.assert_allclose(np.loadtxt("chain.post.again.1.txt")[:, -1], after[:, -1], atol=0.01)


@pytest.mark.parametrize("name", released.CALIBRATIONS)
def test_stored_calibrations_are_told_what_a_rebuild_mends(name):
    old = cobaya_nzsv.load(f"{name}.fits")
    assert "Building it again" in old.warnings[-1]
    assert ("few redshifts" in old.warnings[-1]) == (name == "deep")
    old.save("saved.fits")
    again, new = cobaya_nzsv.load("saved.fits"), cobaya_nzsv.build(f"{name}.yaml")
    assert again.warnings == old.warnings and "Building it again" not in str(new.warnings)
    drawn = [each.draw(300, method="correlated") for each in (old, again, new)]
    np.testing.assert_array_equal(drawn[0].density, drawn[1].density)
    means = [each.mean_redshift for each in drawn]
    assert np.all(np.abs(means[2].mean(axis=0) - means[0].mean(axis=0)) < means[0].std(axis=0))
