"""The files of release 0.3. Commit 213a637 made fixtures/release_3, and it is never made again."""

import json
import shutil
from pathlib import Path

import cobaya
import numpy as np
import pytest
from cobaya.yaml import yaml_load_file

import cobaya_nzsv
from cobaya_nzsv.formats.weighted_nz import read_weighted_nz
from tests import released_2

FIXTURES = Path(__file__).parent / "fixtures"
PINNED = json.loads((FIXTURES / "release_3/pinned.json").read_text())
#: What a later version of CAMB may move the results by.
TOLERANCE, CHI2_TOLERANCE = {"rtol": 1e-4, "atol": 2e-5}, 2e-3


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, camb_once):
    for release in ("release_1", "release_2", "release_3"):
        shutil.copytree(FIXTURES / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", PINNED["stored"])
def test_a_stored_calibration_gives_its_numbers(name):
    now = released_2.stored(name, version=3)
    for case, pinned in PINNED["stored"][name].items():
        np.testing.assert_allclose(now[case], pinned, err_msg=case, **TOLERANCE)


@pytest.mark.parametrize("name", PINNED["chi2"])
def test_a_stored_data_file_gives_its_chi2(name):
    options = {"bin_average": True, "full_sky": True, "k_max": 5, "nuisance": {"A_IA": 2}}
    chi2 = cobaya_nzsv.predict(name, **options).meta["chi2"]
    assert chi2 == pytest.approx(PINNED["chi2"][name], rel=CHI2_TOLERANCE)


def test_stored_weights_and_realisations_are_today_s_draw():
    drawn = cobaya_nzsv.load("joined_3.fits").draw(3, method="correlated").density
    np.testing.assert_allclose(np.load("realisations_3.npz")["nz"], drawn, atol=1e-3)
    np.testing.assert_allclose(read_weighted_nz("weights_3.fits.gz").density, drawn, atol=1e-3)


@pytest.mark.slow
def test_a_markov_chain_resumes_and_keeps_its_chi2():
    before, info = np.loadtxt("markov.1.txt"), yaml_load_file("markov.yaml")
    info["sampler"]["mcmc"]["max_samples"] = 8
    model = cobaya.run(info, resume=True)[1].model
    after = np.loadtxt("markov.1.txt")
    assert len(after) == 8 and np.array_equal(after[:5], before)
    row = np.genfromtxt("markov.1.txt", names=True)[0]
    point = {name: row[name] for name in model.parameterization.sampled_params()}
    assert -2 * model.loglike(point)[0] == pytest.approx(row["chi2"], rel=CHI2_TOLERANCE)


@pytest.mark.slow
def test_a_chain_of_the_fast_sampler_opens_and_has_its_page(rough_figures):
    products = cobaya.run("nested.yaml", resume=True)[1].products()
    assert len(products["sample"]) == len(np.loadtxt("nested.1.txt"))
    assert products["logZ"] == yaml_load_file("nested.logZ")["logZ"]
    found = cobaya_nzsv.results("nested")
    assert found.fits["nested"] and "has changed" not in str(found.warnings)
