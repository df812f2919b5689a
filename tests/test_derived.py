"""What a chain derives, and what it says when its n(z) does not belong with its data."""

import copy
from dataclasses import replace

import cobaya
import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from scipy import stats

from cobaya_nzsv import load
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.data import CL
from cobaya_nzsv.lensing.parameterisations import Shifts
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from validation.shear import ccl_cosmology

SHEAR, ENSEMBLE = "cobaya_nzsv.CosmicShear", "cobaya_nzsv.NzEnsemble"
DERIVED = ("mean_z_4", "mean_z_error_4", "shear_chi2")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["analytic", "ensemble"])
def test_post_with_other_cuts_renews_the_derived_parameters(chain_input, tmp_path, caplog, method):
    chain_input["params"] |= dict.fromkeys(DERIVED) | {
        "twice": {"derived": "lambda mean_z_4: 2 * mean_z_4"}
    }
    output = {"output": f"{tmp_path}/chain"}
    cobaya.run(chain_input | output | {"sampler": {"mcmc": {"max_samples": 10, "seed": 1}}})
    cut = {"marginalisation": method, "scale_cuts": {"xi_minus": False, "xi_plus": [10, 300]}}
    likelihood = {SHEAR: chain_input["likelihood"][SHEAR] | cut}
    changes = {"remove": {"likelihood": [SHEAR]}, "add": {"likelihood": copy.deepcopy(likelihood)}}
    cobaya.run(output | {"post": {"suffix": "cut", **changes}})
    model = get_model(chain_input | {"likelihood": likelihood})
    rows = np.genfromtxt(tmp_path / "chain.post.cut.1.txt", names=True)
    assert ("nz_ess" in rows.dtype.names) == (method == "ensemble")
    assert "twice will keep its old values" in caplog.text
    for row in rows:
        point = {name: row[name] for name in ("amplitude", "A_IA")}
        for name, value in model.loglikes(point, as_dict=True)[1].items():
            assert name.startswith(("chi2", "twice")) or row[name] == pytest.approx(value, rel=1e-4)


def test_shear_chi2_is_a_goodness_of_fit(chain_input, shear_file, planck):
    """It is 0 for the mean's own prediction, and the data's χ² in the widened covariance."""
    chain_input["likelihood"][SHEAR]["marginalisation"] = "analytic"
    chain_input["params"]["shear_chi2"] = None
    model, data = get_model(chain_input), read_shear(shear_file, bin_average=True)
    ln_likelihood, (chi2,) = model.loglike({"amplitude": 1.1, "A_IA": 0.5})
    ensemble = model.provider.get_nz_ensemble()
    response = ShearModel(data, ensemble, bin_average=True).response(planck)
    predicted = 1.1 * response.predict(ensemble.density, Nuisance(0.5))
    residual = 1.1 * response.predict(ensemble.average().density, Nuisance(0.5))[:, 0] - data.values
    widened = data.covariance + np.cov(predicted, bias=True)
    assert chi2 == pytest.approx(residual @ np.linalg.solve(widened, residual), rel=0.02)
    ln_det = np.linalg.slogdet(widened)[1] - np.linalg.slogdet(data.covariance)[1]
    assert -2 * ln_likelihood - chi2 == pytest.approx(ln_det, rel=0.03) and ln_det > 1


def test_a_generated_chain_has_the_whole_error_of_the_means(
    nzsv, mock_folder, shear_file, tmp_path
):
    nzsv("chain", mock_folder / "plain.fits", shear_file, "-o", tmp_path / "chain.yaml")
    assert {*DERIVED} <= yaml_load_file(str(tmp_path / "chain.yaml"))["params"].keys()


def test_a_mean_without_its_error_is_warned_of(chain_input, caplog):
    chain_input["params"]["mean_z_1"] = None
    get_model(chain_input)
    assert "mean_z_error_i too" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("method", ["analytic", "none"])
@pytest.mark.parametrize(("pull", "warns"), [(2, False), (5, True)])
def test_a_calibration_is_judged_by_its_own_errors(
    chain_input, mock_folder, shear_file, tmp_path, caplog, method, pull, warns
):
    drawn = load(mock_folder / "plain.fits").draw(300)
    errors, data = drawn.mean_redshift.std(axis=0), read_shear(shear_file)
    offsets = pull * errors * (errors == errors.min())
    assert offsets.max() < 0.1
    moved = Shifts(data.nz, offsets, np.eye(4))(np.zeros(4))
    write_twopoint(tmp_path / "other.fits", replace(data, nz=moved))
    chain_input["likelihood"][SHEAR] |= {
        "data_file": f"{tmp_path}/other.fits",
        "marginalisation": method,
    }
    get_model(chain_input).loglike({"amplitude": 1, "A_IA": 0})
    assert ("the same galaxies" in caplog.text) == warns


@pytest.mark.slow
@pytest.mark.parametrize("width", [0.005, 0.015, 0.03])
def test_a_narrow_nz_with_alignments_has_the_closed_form(shear_file, planck, width):
    """The part that is quadratic in A_IA is F² P H/χ² ∫ n² dz, with pyccl's P, H and χ."""
    edges = np.linspace(0, 1.5, 1001)
    z = (edges[1:] + edges[:-1]) / 2
    nz = RedshiftDistributions.from_counts(edges, stats.norm.pdf(z, [[0.3], [0.9]], width))
    data = read_shear(shear_file)
    data = data.select(np.arange(len(data.values)) < 4)
    ell, bins = np.array([100.0, 1000] * 2), np.repeat([[0, 0], [1, 1]], 2, axis=0)
    data = replace(data, statistic=np.full(4, CL), scale=ell, bins=bins, nz=nz)
    response = ShearModel(data, nz).response(planck)
    plus, none, minus = (response.predict(nz.density, Nuisance(a))[:, 0] for a in (1, 0, -1))
    cosmology, a = ccl_cosmology({}), 1 / (1 + np.repeat([0.3, 0.9], 2))
    distance = cosmology.comoving_radial_distance(a)
    power = list(map(cosmology.nonlin_matter_power, (ell + 0.5) / distance, a))
    strength = 0.013877 * planck.omega_m / cosmology.growth_factor(a)
    hubble = cosmology.h_over_h0(a) * cosmology["h"] / 2997.92
    expected = strength**2 * power * hubble / distance**2 / (2 * np.sqrt(np.pi) * width)
    np.testing.assert_allclose((plus + minus) / 2 - none, expected, rtol=0.012)
