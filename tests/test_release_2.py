"""The calibrations of format 2, of every kind. Nothing in fixtures/release_2 is made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cobaya_nzsv
from cobaya_nzsv.calibration.steps import build
from cobaya_nzsv.resampling.methods import METHODS
from tests import released_2

FIXTURES = Path(__file__).parent / "fixtures"
PINNED = json.loads((FIXTURES / "release_2/pinned.json").read_text())
#: What a later version of CAMB may move the results by.
TOLERANCE = {"rtol": 1e-4, "atol": 2e-5}
#: A lone reweighted galaxy counts as 1 to within rounding, and NumPy draws Gamma variates one way
#: below 1 and in another above. So these builds' seeded draws differ between processors.
BY_ROUNDING = {"direct: paper", "own_cells_direct: paper"}
#: The kinds whose form `des` is now balanced.
BALANCED = {"deep", "wide", "wide_and_deep", "direct", "own_cells_direct"}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    for release in ("release_1", "release_2"):
        shutil.copytree(FIXTURES / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def check(now, pinned, but=()):
    for case in pinned.keys() - but:
        np.testing.assert_allclose(now[case], pinned[case], err_msg=case, **TOLERANCE)


@pytest.mark.parametrize("name", released_2.KINDS)
def test_a_stored_calibration_gives_its_numbers(name):
    check(released_2.stored(name), PINNED["stored"][name])


@pytest.mark.slow
@pytest.mark.parametrize("name", released_2.KINDS)
def test_balancing_is_all_that_changes_a_build(name, monkeypatch):
    pinned = PINNED["built"][name]
    balanced = {f"{name}: {method}" for method in METHODS if name in BALANCED}
    check(released_2.built(name), pinned, but=BY_ROUNDING | balanced)
    monkeypatch.setattr(build, "balance_calibrators", lambda *_: None)
    check(released_2.built(name), pinned, but=BY_ROUNDING)


@pytest.mark.parametrize("name", released_2.KINDS)
def test_a_stored_calibration_says_what_a_rebuild_would_mend(name):
    cobaya_nzsv.load(f"{name}_2.fits").save("again.fits")
    said = [line for line in cobaya_nzsv.load("again.fits").warnings if "release 0.2" in line]
    assert len(said) == (name in BALANCED)
    assert ("wide sample" in str(said)) == name.startswith("wide")
    assert ("bright galaxies" in str(said)) == (name in BALANCED - {"wide"})


@pytest.mark.slow
@pytest.mark.parametrize("name", released_2.KINDS)
def test_saving_again_loses_nothing(name):
    cobaya_nzsv.load(f"{name}_2.fits").save(f"{name}_2.fits")
    check(released_2.stored(name), PINNED["stored"][name])
