"""`predict`, against pyccl and against a chain's likelihood."""

import numpy as np
import pyccl
import pytest
from cobaya import get_model

from cobaya_nzsv import InputError, load, predict
from validation.shear import ccl_cosmology

Z = np.linspace(0.005, 2.995, 300)


def gaussians(*means):
    return np.array([np.exp(-(((Z - mean) / 0.15) ** 2) / 2) for mean in means])


@pytest.mark.slow
def test_spectra_are_pyccl_s():
    nuisance, options = {"A_IA": 0.8, "shear_m_2": 0.05}, {"bin_average": False, "k_max": 20}
    table = predict(
        ell_edges=[50, 200, 800, 3200], nz=(Z, gaussians(0.6, 1.0)), shifts=[0.04, 0],
        nuisance=nuisance, **options,
    )  # fmt: skip
    cosmology = ccl_cosmology({}, precise=False)
    first, second = (
        pyccl.WeakLensingTracer(cosmology, dndz=(Z, n), ia_bias=(Z, 0.8 + 0 * Z))
        for n in gaussians(0.64, 1.0)
    )
    rows = table[(table["bin_1"] == 1) & (table["bin_2"] == 2)]
    assert set(table["statistic"]) == {"cl"} and list(rows["scale"]) == [100, 400, 1600]
    theirs = 1.05 * pyccl.angular_cl(cosmology, first, second, [100, 400, 1600])
    np.testing.assert_allclose(rows["prediction"], theirs, rtol=0.004)


def test_it_has_a_chain_s_chi2(chain_input, shear_file, mock_folder):
    options = {"alignments": "tatt", "scale_cuts": {"xi_minus": [20, 300]}, "k_max": 20}
    options |= {"bin_average": True, "full_sky": True}
    nuisance = {"A_IA": 0.7, "A2_IA": -1, "shear_m_3": 0.02}
    table = predict(shear_file, nz=load(mock_folder / "plain.fits"), nuisance=nuisance, **options)
    chain_input["likelihood"]["cobaya_nzsv.CosmicShear"] |= options | {"marginalisation": "none"}
    chain_input["params"] |= nuisance
    chi2 = -2 * get_model(chain_input).loglike([1])[0]
    assert table.meta["chi2"] == pytest.approx(chi2, rel=0.002) and chi2 > 1
    assert len(table) == 80 and np.all(table["error"] > 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nuisance": {"A_ia": 1}}, "Did you mean 'A_IA'"),
        ({"nuisance": {"A2_IA": 1}}, "unknown key 'A2_IA'"),
        ({"scale_cuts": {}}, "unknown key 'scale_cuts'"),
        ({"ell_edges": [10, 20]}, "give one of"),
        ({"shifts": [0, 0]}, "shifts must be 1 numbers"),
        ({"nz": None}, "give nz"),
        ({"nz": (Z, Z, Z)}, r"must be \(z, density\)"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        predict(**{"theta_edges": [1, 10], "nz": (Z, gaussians(1))} | options)
