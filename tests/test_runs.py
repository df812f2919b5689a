"""Real runs of Cobaya's samplers."""

import shutil
import subprocess
import time

import cobaya
import numpy as np
import pytest
from cobaya.yaml import yaml_dump

SHEAR, ENSEMBLE = "cobaya_nzsv.CosmicShear", "cobaya_nzsv.NzEnsemble"


def run(*command, folder):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=240)


def chain(folder, number=1):
    path = folder / f"chain.{number}.txt"
    names = path.read_text().split("\n", 1)[0].split()[1:]
    return dict(zip(names, np.loadtxt(path, ndmin=2).T, strict=True))


def assert_rows_are_the_model_s(info, rows):
    model = cobaya.get_model({key: info[key] for key in ("theory", "likelihood", "params")})
    for i in (0, len(rows["weight"]) // 2, -1):
        point = {name: rows[name][i] for name in model.parameterization.sampled_params()}
        assert -2 * model.loglike(point)[0] == pytest.approx(rows["chi2"][i], abs=1e-4)


@pytest.mark.slow
def test_dragging(chain_input, tmp_path):
    chain_input["theory"]["cobaya_nzsv.NzParameters"] = {"n_parameters": 3}
    chain_input["likelihood"][SHEAR]["marginalisation"] = "sampled"
    blocking = [[1, ["amplitude"]], [3, ["A_IA", "nz_mode_1", "nz_mode_2", "nz_mode_3"]]]
    options = {"drag": True, "blocking": blocking, "max_samples": 120, "seed": 1}
    _, sampler = cobaya.run(
        chain_input | {"sampler": {"mcmc": options}, "output": f"{tmp_path}/chain"}
    )
    rows = chain(tmp_path)
    assert sampler.drag and abs(rows["amplitude"].mean() - 1) < rows["amplitude"].std()
    assert_rows_are_the_model_s(chain_input, rows)


def test_minimize(chain_input):
    chain_input["likelihood"][SHEAR]["marginalisation"] = "analytic"
    chain_input["params"]["amplitude"]["ref"] = 1.2
    best = cobaya.run(chain_input | {"sampler": {"minimize": {"best_of": 1}}})[1].products()[
        "minimum"
    ]
    assert best["amplitude"] == pytest.approx(1, abs=0.015)
    assert best["A_IA"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_post_swaps_the_marginalisation(chain_input, tmp_path):
    output = {"output": f"{tmp_path}/chain"}
    cobaya.run(chain_input | output | {"sampler": {"mcmc": {"max_samples": 30, "seed": 1}}})
    analytic = {SHEAR: chain_input["likelihood"][SHEAR] | {"marginalisation": "analytic"}}
    changes = {
        "remove": {"likelihood": {SHEAR: None}, "params": {"nz_ess": None}},
        "add": {"likelihood": analytic},
    }
    cobaya.run(output | {"post": {"suffix": "analytic", **changes}})
    assert_rows_are_the_model_s(
        chain_input | {"likelihood": analytic}, chain(tmp_path, "post.analytic.1")
    )


@pytest.mark.slow
def test_kill_and_resume(chain_input, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(chain_input["theory"][ENSEMBLE]["calibration"], tmp_path / "calibration.fits")
    chain_input["theory"][ENSEMBLE]["calibration"] = "calibration.fits"
    # Cobaya does not write its learnt proposal atomically, so none is learnt here.
    options = {"max_samples": 10**6, "output_every": 1, "learn_every": 10**6, "Rminus1_stop": 1e-9}
    info = chain_input | {"sampler": {"mcmc": options}, "output": "chain"}
    (tmp_path / "run.yaml").write_text(yaml_dump(info))
    file, deadline = tmp_path / "chain.1.txt", time.monotonic() + 200
    with subprocess.Popen(
        ["cobaya-run", "run.yaml"], cwd=tmp_path, stdout=subprocess.DEVNULL
    ) as process:
        while not (file.exists() and file.read_text().count("\n") > 60):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        process.kill()
    before = chain(tmp_path)

    options["max_samples"] = len(before["weight"]) + 40
    (tmp_path / "run.yaml").write_text(yaml_dump(info))
    resumed = run("cobaya-run", "run.yaml", "--resume", folder=tmp_path)
    after = chain(tmp_path)
    assert len(after["weight"]) > len(before["weight"]), resumed.stdout
    np.testing.assert_array_equal(after["amplitude"][:50], before["amplitude"][:50])
    assert_rows_are_the_model_s(chain_input, after)

    with (tmp_path / "calibration.fits").open("ab") as calibration:
        calibration.write(bytes(2880))
    for name in ("run.yaml", "chain"):
        with pytest.raises(cobaya.LoggedError, match=r"calibration\.fits has changed since this"):
            cobaya.run(name, resume=True)
    assert len(chain(tmp_path)["weight"]) == len(after["weight"])


@pytest.mark.slow
def test_two_chains_under_mpi(chain_input, tmp_path):
    options = {"Rminus1_stop": 0.3, "Rminus1_cl_stop": 1, "learn_every": 40, "max_samples": 2000}
    info = chain_input | {"sampler": {"mcmc": options}, "output": "chain"}
    (tmp_path / "run.yaml").write_text(yaml_dump(info))
    printed = run("mpirun", "-n", "2", "cobaya-run", "run.yaml", folder=tmp_path)
    assert "has converged" in printed.stdout, printed.stdout + printed.stderr
    first, second = chain(tmp_path, 1), chain(tmp_path, 2)
    assert first["amplitude"][-1] != second["amplitude"][-1]
    for rows in (first, second):  # so both ranks hold the realisations of a single process
        assert_rows_are_the_model_s(chain_input, rows)
