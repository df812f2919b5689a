from dataclasses import replace

import numpy as np
import pytest
from scipy.special import eval_jacobi, logsumexp
from scipy.stats import multivariate_normal

from cobaya_nzsv import InputError
from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.formats.shear import read_shear
from cobaya_nzsv.lensing import parameterisations as nz_models
from cobaya_nzsv.lensing.angular import angular_transform, wigner_d
from cobaya_nzsv.lensing.data import CL, apply_scale_cuts
from cobaya_nzsv.lensing.marginalise import Analytic, EnsembleAverage
from cobaya_nzsv.lensing.prediction import Nuisance, ShearModel
from cobaya_nzsv.lensing.radial import radial_nodes
from validation.shear import ccl_cosmology, ccl_prediction, direct_spectrum, our_prediction

NUISANCE = Nuisance(0.7, 1.0, np.array([0.01, -0.02, 0, 0.03]))
EDGES = np.linspace(0, 3, 61)


def gaussians(means, width=0.15):
    z = (EDGES[1:] + EDGES[:-1]) / 2
    return RedshiftDistributions.from_counts(
        EDGES, np.exp(-0.5 * ((z - means[..., None]) / width) ** 2)
    )


@pytest.fixture(scope="module")
def ensemble():
    rng = np.random.default_rng(1)
    means = np.array([0.6, 0.8, 1.0, 1.4]) + 0.01 * rng.standard_normal((3000, 4))
    return gaussians(means, 0.15 + 0.004 * rng.standard_normal((3000, 4, 1)))


@pytest.fixture(scope="module")
def response(shear_file, ensemble, planck):
    """For data that are half a σ from the ensemble's mean prediction."""
    data = read_shear(shear_file)
    first = ShearModel(data, ensemble).response(planck)
    values = first.predict(ensemble.average().density, NUISANCE)[:, 0] * 1.02
    return ShearModel(replace(data, values=values), ensemble).response(planck)


def predict(response, density, nuisance=NUISANCE):
    return response.predict(density, nuisance)


def test_wigner_d():
    ell, angle = np.arange(2, 300), 0.3
    for plus, (a, b), half in ((True, (0, 4), np.cos), (False, (4, 0), np.sin)):
        expected = half(angle / 2) ** 4 * eval_jacobi(ell - 2, a, b, np.cos(angle))
        np.testing.assert_allclose(wigner_d(angle, plus, len(ell)), expected, atol=1e-11)


def test_transform_is_the_sum_over_multipoles(shear_file):
    data = read_shear(shear_file)
    data = data.select((data.bins == 0).all(axis=1) & (data.scale > 30))

    def spectrum(nu):
        return np.exp(-nu / 300) / (1 + nu / 20)

    ell = np.arange(2, 5000)
    terms = (
        (2 * ell + 1) / (4 * np.pi) * (ell - 1.0) * ell * (ell + 1) * (ell + 2) / (ell + 0.5) ** 4
    )
    knots, transform = angular_transform(data, bin_average=True, full_sky=True)
    for row, found in enumerate(transform @ spectrum(knots)):
        edges = np.radians(np.linspace(*data.scale_range[row], 201) / 60)
        angles = (edges[1:] + edges[:-1]) / 2
        sums = [
            wigner_d(a, data.statistic[row] == 0, len(ell)) @ (terms * spectrum(ell + 0.5))
            for a in angles
        ]
        assert found == pytest.approx(np.average(sums, weights=np.sin(angles)), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("nuisance", [Nuisance(), Nuisance(1.0, 1.5)])
def test_kids_against_pyccl(shared, nuisance):
    data = read_shear(shared / "data/kids1000_xipm.fits", scale_cuts={"xi_minus": [4, 300]})
    theirs, sigma = (
        ccl_prediction(data, ccl_cosmology({}), nuisance),
        np.sqrt(np.diag(data.covariance)),
    )
    difference = np.abs(our_prediction(data, {}, nuisance) - theirs)
    near_zero = np.abs(theirs) < 0.5 * sigma
    assert np.all(difference < np.where(near_zero, 0.05 * sigma, 0.005 * np.abs(theirs)))


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{"w": -0.8, "wa": 0.2}, {"mnu": 0.4}], ids=str)
def test_extended_cosmologies_against_pyccl(shear_file, ensemble, parameters):
    data = read_shear(shear_file, scale_cuts={"xi_minus": False})
    data = replace(
        data, statistic=CL + data.statistic, scale=10 * data.scale, nz=ensemble.average()
    )
    theirs = ccl_prediction(data, ccl_cosmology(parameters), Nuisance(0.3))
    np.testing.assert_allclose(our_prediction(data, parameters, Nuisance(0.3)), theirs, rtol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("curvature", [0.2, -0.2])
def test_curvature_against_a_direct_integral(shear_file, curvature):
    nz, ell = gaussians(np.array([1.5]), 0.2), np.array([200, 300, 450, 600, 800])
    data = read_shear(shear_file).select(np.arange(100) < 5)
    data = replace(data, statistic=np.full(5, CL), scale=1.0 * ell, nz=nz)
    theirs = direct_spectrum({"omk": curvature}, nz.z, nz.fractions[0], ell)
    np.testing.assert_allclose(
        our_prediction(data, {"omk": curvature}, Nuisance()), theirs, rtol=0.005
    )


@pytest.mark.parametrize(
    "edges",
    [[*np.linspace(0, 1.5, 31), 2.5, 5.1], [0, 0.005, *np.arange(0.015, 2, 0.01)], [0.2, 0.5]],
)
def test_uneven_bins_keep_their_weight_and_redshift(edges):
    nz = RedshiftDistributions.from_counts(np.array(edges), np.ones((1, len(edges) - 1)))
    nodes = radial_nodes(nz)
    shares = nodes.projection / np.diff(edges)
    np.testing.assert_allclose(shares.sum(axis=0), 1)
    assert np.all(np.abs(nodes.z @ shares - nz.z) < 0.3 * np.diff(edges) + 1e-3)


def test_shear_bias_and_jacobian(response, ensemble):
    first, second = ensemble.density[:2]
    plain = predict(response, first, replace(NUISANCE, shear_bias=0.0))[:, 0]
    factor = (1 + NUISANCE.shear_bias[response.model.data.bins]).prod(axis=1)
    both = predict(response, ensemble.density[:2])
    np.testing.assert_allclose(both[:, 0], plain * factor)
    # For a quadratic form, the slope at the middle gives the difference exactly.
    jacobian = response.jacobian((first + second) / 2, NUISANCE)
    np.testing.assert_allclose(
        np.tensordot(jacobian, first - second), both[:, 0] - both[:, 1], rtol=1e-6
    )


def test_ensemble_is_the_mean_likelihood(response, ensemble):
    data = response.model.data
    residuals = predict(response, ensemble.density) - data.values[:, None]
    ln_likelihoods = -0.5 * np.sum(residuals * np.linalg.solve(data.covariance, residuals), axis=0)
    fit, weights = EnsembleAverage(response, ensemble)(NUISANCE), np.exp(ln_likelihoods)
    assert fit.log_likelihood == pytest.approx(logsumexp(ln_likelihoods) - np.log(3000))
    assert fit.sample_size == pytest.approx(weights.sum() ** 2 / np.sum(weights**2))
    np.testing.assert_allclose(fit.mean_redshift, weights @ ensemble.mean_redshift / weights.sum())


def test_analytic_is_a_wider_gaussian(response, ensemble):
    data, mean = response.model.data, ensemble.average().density
    jacobian = 1e6 * response.jacobian(mean, NUISANCE).reshape(len(data.values), -1)
    added = jacobian @ np.cov(ensemble.density.reshape(3000, -1).T, bias=True) @ jacobian.T
    residual, covariance = (
        1e6 * (predict(response, mean)[:, 0] - data.values),
        1e12 * data.covariance,
    )
    expected = multivariate_normal(cov=covariance + added).logpdf(residual)
    expected -= multivariate_normal(cov=covariance).logpdf(0 * residual)
    fit, exact = (
        Analytic(response, ensemble)(NUISANCE),
        EnsembleAverage(response, ensemble)(NUISANCE),
    )
    assert fit.log_likelihood == pytest.approx(expected)
    assert fit.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.03)
    np.testing.assert_allclose(fit.mean_redshift, exact.mean_redshift, atol=3e-4)
    np.testing.assert_allclose(fit.mean_redshift_error, exact.mean_redshift_error, rtol=0.03)


def test_modes_lose_the_chi2_that_they_say(response, ensemble):
    mean = ensemble.average()
    sensitivity = nz_models.shear_sensitivity(response.model, mean)
    encoder, chi2 = nz_models.pick_modes(ensemble, sensitivity)
    modes = nz_models.Modes(ensemble, encoder[:2])
    lost = [
        np.sum(
            (sensitivity @ (modes(encoder[:2] @ (n - mean.density).ravel()).density - n).ravel())
            ** 2
        )
        for n in ensemble.density
    ]
    assert np.mean(lost) == pytest.approx(chi2[2:].sum())
    wider = nz_models.Modes(ensemble.with_density(2 * ensemble.density - mean.density), encoder[:2])
    np.testing.assert_allclose(wider(np.ones(2)).density, modes(2 * np.ones(2)).density, atol=1e-9)


def test_shifts_move_the_mean(ensemble):
    mean, covariance = ensemble.average(), 1e-4 * (np.eye(4) + 0.5)
    shifts = nz_models.Shifts(mean, np.full(4, 0.013), covariance)
    moves = np.array([shifts(a).mean_redshift for a in np.eye(4)]) - mean.mean_redshift - 0.013
    np.testing.assert_allclose(moves.T @ moves, covariance, atol=2e-6)


def test_hyperrank_orders_each_realisation_once(ensemble):
    some = ensemble.with_density(ensemble.density[:1000, :3])
    grid = nz_models.rank_realisations(some, 3)
    assert grid.shape == (10, 10, 10) and sorted(grid.ravel()) == list(range(1000))
    means = some.mean_redshift[grid]
    assert np.diff(means, axis=0).std() < 0.5 * np.diff(some.mean_redshift, axis=0).std()
    corner = nz_models.Hyperrank(some, grid)(np.array([0, 0.55, 1]))
    np.testing.assert_array_equal(corner.density, some.density[grid[0, 5, 9]])


def test_scale_cuts(shear_file):
    data = read_shear(shear_file)
    cuts = {"xi_plus": {"default": [10, None], "2-1": [0, 5], 44: False}, "xi_minus": False}
    kept = apply_scale_cuts(data, cuts)
    assert len(kept.values) == 8 * 3 + 1 and not kept.statistic.any()
    for bad, message in (
        ({"xi_pluss": [1, 2]}, "Did you mean 'xi_plus'"),
        ({"xi_plus": {"1-5": [1, 2]}}, "numbered from 1 to 4"),
        ({"xi_plus": [20, 2]}, "at least 20"),
        ({"xi_plus": [0, 1], "xi_minus": [0, 1]}, "no point"),
        ({"cl": [1, 2]}, "has no cl"),
    ):
        with pytest.raises(InputError, match=message):
            apply_scale_cuts(data, bad)


def test_mock_covariance_has_shape_noise_and_more(shear_file):
    data = read_shear(shear_file)
    low, high = data.scale_range.T
    pairs = (
        1000 * 3600 * np.pi * (high**2 - low**2) * 1.5**2 / np.where(np.diff(data.bins)[:, 0], 1, 2)
    )
    ratio = np.diag(data.covariance) / (2 * 0.27**4 / pairs)
    assert ratio.min() == pytest.approx(1, abs=0.02) and ratio.max() > 3
