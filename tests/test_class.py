"""The real CLASS in place of CAMB."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file

ROOT = Path(__file__).parents[1]
SHEAR = "cobaya_nzsv.CosmicShear"
CAMB = {"ombh2": 0.0224, "omch2": 0.11, "ns": 0.96, "mnu": 0.06}
CLASS = {"omega_b": 0.0224, "omega_cdm": 0.11, "n_s": 0.96, "m_ncdm": 0.06}


@pytest.fixture
def des(downloads):
    """DES Y3 with sample variance, as a function of the Boltzmann code."""

    def model(code, extra_args, params):
        info = yaml_load_file(str(ROOT / "yaml/des_y3.yaml"))
        del info["theory"]["camb"], info["theory"]["cobaya_nzsv.NzParameters"]
        info["theory"][code] = {"extra_args": extra_args}
        info["likelihood"][SHEAR]["marginalisation"] = "analytic"
        return get_model(info | {"params": params | {"H0": 70, "A_IA": 0.3}})

    return model


@pytest.mark.slow
@pytest.mark.parametrize(("ours", "theirs"), [("halofit", "takahashi"), ("hmcode", "mead2016")])
def test_class_agrees_with_camb_on_des_y3(des, ours, theirs):
    amplitude = {"prior": {"min": 1e-10, "max": 5e-9}}
    settings = {"non_linear": ours, "N_ncdm": 1, "N_ur": 2.0308}
    settings |= {"hmcode_version": "2016"} if ours == "hmcode" else {}
    with_class = des("classy", settings, CLASS | {"A_s": amplitude})
    with_camb = des("camb", {"halofit_version": theirs}, CAMB | {"As": amplitude})
    chi2 = [-2 * model.loglike([2.15e-9])[0] for model in (with_class, with_camb)]
    assert chi2[0] == pytest.approx(chi2[1], abs=1)
    # Here CLASS's own non-linear power ends below z = 3.
    low = [-2 * model.loglike([0.8e-9])[0] for model in (with_class, with_camb)]
    np.testing.assert_allclose(*low, rtol=0.01)
