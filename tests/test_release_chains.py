"""An emulator's table and a chain of release 0.2 still work.

Commit d75cb47 made fixtures/release_2_chains from the mock data of fixtures/release_1, and nothing
in it is ever made again. To keep it small, the table has 6 of the 64 runs of `nzsv emulate`.
"""

import json
import shutil
from pathlib import Path

import cobaya
import numpy as np
import pytest
from cobaya.yaml import yaml_load_file

FIXTURES = Path(__file__).parent / "fixtures"
#: What a later version of CAMB may move ln L by.
RELATIVE_TOLERANCE = 2e-3


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, camb_once):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "release_2_chains", tmp_path / "release"))
    for name in ("shear.fits", "plain.fits", "deep.fits"):
        shutil.copy(FIXTURES / "release_1" / name, name)


def test_stored_table_gives_the_pinned_likelihood(caplog):
    assert np.load("fast.npz")["emulator_format"] == 1
    model = cobaya.get_model(yaml_load_file("fast.yaml"))
    for pinned in json.loads(Path("pinned.json").read_text()):
        ln_likelihood, (mean_z,) = model.loglike(pinned["point"])
        assert ln_likelihood == pytest.approx(pinned["ln_likelihood"], rel=RELATIVE_TOLERANCE)
        assert mean_z == pytest.approx(pinned["mean_z_1"], abs=1e-4)
    assert "does not cover" not in caplog.text
    assert "measured with other data" not in caplog.text


@pytest.mark.slow
def test_stored_chain_resumes():
    before, info = np.loadtxt("chain.1.txt"), yaml_load_file("chain.yaml")
    info["sampler"]["mcmc"]["max_samples"] = 8
    cobaya.run(info, resume=True)
    after = np.loadtxt("chain.1.txt")
    assert len(after) == 8 and np.array_equal(after[:5], before)
    assert yaml_load_file("chain.updated.yaml")["likelihood"]["field"]["version"] == "0.2.0"


@pytest.mark.slow
def test_stored_rows_keep_their_chi2(caplog):
    """In the model that a resumed chain has. A new one shares its calibrations' galaxies too."""
    model = cobaya.get_model(yaml_load_file("chain.updated.yaml"))
    assert "shared only the main field" in caplog.text
    for row in np.genfromtxt("chain.1.txt", names=True):
        point = {name: row[name] for name in model.parameterization.sampled_params()}
        ln_likelihoods = model.loglikes(point, return_derived=False)
        stored = [row[f"chi2__{name}"] for name in model.likelihood]
        np.testing.assert_allclose(-2 * ln_likelihoods, stored, rtol=RELATIVE_TOLERANCE)
