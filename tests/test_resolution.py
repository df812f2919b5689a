"""Asking CAMB for less must not move χ²."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file

from cobaya_nzsv.formats.shear import read_nz
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.prediction import Nuisance
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey

ROOT, SHEAR = Path(__file__).parents[1], "cobaya_nzsv.CosmicShear"
PLANCK = {"As": 2.105e-9, "ns": 0.9665, "H0": 67.66, "ombh2": 0.02242, "omch2": 0.11933}


@pytest.mark.slow
@pytest.mark.parametrize("survey", ["kids1000", "des_y3", "lsst"])
def test_the_chosen_resolution_keeps_chi2(survey, shared, planck, tmp_path):
    params, model = PLANCK | {"omch2": 0.107, "H0": 70}, "mead2020_feedback"
    if survey == "lsst":
        nz = read_nz({"file": shared / "data/lsst_y1_nz.txt", "z_column": "left"})[0]
        data = mock_shear(nz, planck, Survey(18_000, 27, 0.26, Bands(2.5, 250, 10)), Nuisance())
        write_twopoint(tmp_path / "lsst.fits", data)
        options = {"data_file": str(tmp_path / "lsst.fits"), "bin_average": True}
        params, model = PLANCK | {"As": 2.11e-9}, "takahashi"
    else:
        options = yaml_load_file(str(ROOT / f"yaml/{survey}.yaml"))["likelihood"][SHEAR]
        options["data_file"] = options["data_file"].replace("downloads", str(shared / "data"))
    found = []
    for k_max in (None, 20):
        shear = {SHEAR: options | {"marginalisation": "none", "k_max": k_max}}
        theory = {"camb": {"extra_args": {"halofit_version": model}}}
        chain = get_model({"theory": theory, "likelihood": shear, "params": params})
        chi2 = -2 * chain.loglike({})[0]
        k, z, _ = chain.provider.get_Pk_grid()
        found.append([chi2, k[-1] / 1.05, len(z)])
    (chosen, k_max, redshifts), (finest, *rest) = found
    np.testing.assert_allclose(rest, [20, 31])
    assert abs(chosen - finest) < 0.05 and redshifts < 20
    assert (k_max > 6) == (survey == "lsst")
