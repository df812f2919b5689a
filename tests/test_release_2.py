"""The calibrations of format 2, of every kind. Nothing in fixtures/release_2 is made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import cobaya_nzsv
from tests import released_2

FIXTURES = Path(__file__).parent / "fixtures"
PINNED = json.loads((FIXTURES / "release_2/pinned.json").read_text())
#: What a later version of CAMB may move the results by.
TOLERANCE = {"rtol": 1e-4, "atol": 2e-5}
#: A lone reweighted galaxy counts as 1 to within rounding, and NumPy draws Gamma variates one way
#: below 1 and in another above. So these builds' seeded draws differ between processors.
BY_ROUNDING = {"direct: paper", "own_cells_direct: paper"}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    for release in ("release_1", "release_2"):
        shutil.copytree(FIXTURES / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("results", [released_2.stored, released_2.built])
@pytest.mark.parametrize("name", released_2.KINDS)
def test_seeded_results(results, name):
    now = results(name)
    for case, pinned in PINNED[results.__name__][name].items():
        if results is released_2.stored or case not in BY_ROUNDING:
            np.testing.assert_allclose(now[case], pinned, err_msg=case, **TOLERANCE)


@pytest.mark.parametrize("name", released_2.KINDS)
def test_saving_again_loses_nothing(name):
    cobaya_nzsv.load(f"{name}_2.fits").save(f"{name}_2.fits")
    now = released_2.stored(name)
    for case, pinned in PINNED["stored"][name].items():
        np.testing.assert_allclose(now[case], pinned, err_msg=case, **TOLERANCE)
