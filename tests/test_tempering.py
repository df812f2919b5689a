"""Sequential Monte Carlo and the Gaussian process, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import approx_fprime

from cobaya_nzsv.cosmology import gaussian_process
from cobaya_nzsv.cosmology.gaussian_process import GaussianProcess, fitted_kernel
from cobaya_nzsv.sampling.tempering import height_missed, independent_samples, tempered


def two_modes(n_axes, widths, means=(-1.0, 0.8)):
    """Their ln likelihood, and each one's evidence."""

    def ln_likelihood(x):
        modes = zip(means, widths, strict=True)
        return np.logaddexp(*(stats.norm.logpdf(x, *each).sum(axis=1) for each in modes))

    return ln_likelihood, stats.norm.pdf(means, 0, np.hypot(1, widths)) ** n_axes


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_that_tempering_loses_is_found_by_the_climbers(seed):
    rng, (ln_likelihood, _) = np.random.default_rng(seed), two_modes(5, (0.04, 0.1))
    stages = tempered(ln_likelihood, (2000, 5), 1, rng)
    is_lost = stages[-1].particles.min() > 0
    assert (height_missed(ln_likelihood, stages, rng) > 3) == is_lost


@pytest.mark.parametrize(("n_axes", "widths"), [(1, (0.01, 0.1)), (5, (0.06, 0.1))])
def test_two_narrow_modes_have_their_weights_and_their_evidence(n_axes, widths):
    rng, (ln_likelihood, evidences) = np.random.default_rng(1), two_modes(n_axes, widths)
    *_, last = stages = tempered(ln_likelihood, (2000, n_axes), 1, rng)
    assert height_missed(ln_likelihood, stages, rng) < 1
    samples, error = independent_samples(ln_likelihood, last, 3000, rng)
    assert np.mean(samples.particles[:, 0] < 0) == pytest.approx(
        evidences[0] / evidences.sum(), abs=0.03
    )
    assert (
        samples.ln_evidence == pytest.approx(np.log(evidences.sum()), abs=4 * error)
        and error < 0.03
    )


def test_a_cut_counts_in_the_evidence():
    def ln_likelihood(x):
        return np.where(x[:, 0] > 1.5, 0, -np.inf)

    rng = np.random.default_rng(1)
    last = tempered(ln_likelihood, (1000, 2), 1, rng)[-1]
    samples, _ = independent_samples(ln_likelihood, last, 3000, rng)
    assert samples.ln_evidence == pytest.approx(stats.norm.logsf(1.5), abs=0.05)
    assert samples.particles[:, 0].mean() == pytest.approx(stats.truncnorm.mean(1.5, 99), abs=0.03)


def test_noisy_points_that_crowd_are_averaged():
    rng = np.random.default_rng(1)
    points = np.vstack([rng.random((40, 2)), 0.4 + 1e-4 * rng.standard_normal((60, 2))])
    fresh = np.vstack([rng.random((50, 2)), 0.4 + 1e-4 * rng.standard_normal((50, 2))])
    true, expected = (np.sin(3 * x[:, :1]) * np.exp(x[:, 1:]) for x in (points, fresh))
    values = true + 1e-4 * rng.standard_normal(true.shape)
    errors = GaussianProcess(points, values, fitted_kernel(points, values))(fresh) - expected
    assert errors[:50].std() < 3e-3 and np.abs(errors[50:]).max() < 5e-5


def test_an_axis_that_changes_nothing_is_left_out():
    rng = np.random.default_rng(1)
    points = np.column_stack([np.repeat(rng.random(15), 4), rng.random(60)])
    values, fresh = np.exp(2 * points[:, :1]), np.array([[0.5, 0.1], [0.5, 0.9]])
    found = GaussianProcess(points, values, fitted_kernel(points, values))(fresh)
    assert found[0] == found[1] == pytest.approx(np.e, rel=1e-4)


def test_the_kernel_s_gradient():
    rng = np.random.default_rng(1)
    points, free = rng.random((12, 2)), np.linalg.qr(rng.normal(size=(12, 9)))[0]
    fixed, at = ((points[:, None] - points) ** 2, free, rng.normal(size=(9, 3))), [-2, -1, -4.0]
    function = gaussian_process._minus_ln_likelihood
    numerical = approx_fprime(at, lambda x: function(x, *fixed)[0], 1e-6)
    np.testing.assert_allclose(function(np.array(at), *fixed)[1], numerical, rtol=1e-3)
