"""Setting a histogram's mean and width, and smoothing it."""

import numpy as np
import pytest
from scipy.stats import norm

from cobaya_nzsv.core.arrays import middles
from cobaya_nzsv.resampling.moments import moments_of, set_moments
from cobaya_nzsv.resampling.smoothing import Smoother

EDGES = np.linspace(0, 3, 61)


@pytest.mark.parametrize("seed", range(5))
def test_histograms_get_their_moments(seed):
    rng, z = np.random.default_rng(seed), middles(EDGES)
    counts = rng.gamma(2, size=(3, 60, 40)) * (norm.pdf(z, 0.8, 0.2) + 0.003 * (z > 2.5))[:, None]
    counts[:, 20] = 0
    total, mean, width = moments_of(counts, z)
    wanted = (
        total,
        mean + rng.normal(0, 0.02, mean.shape),
        width * rng.uniform(0.9, 1.1, mean.shape),
    )
    set_moments(counts, z, *wanted)
    np.testing.assert_allclose(moments_of(counts, z), wanted, rtol=1e-3)
    assert counts.min() >= 0 and not counts[:, 20].any()


@pytest.mark.parametrize("edges", [EDGES, np.geomspace(1, 4, 61) - 1])
def test_smoothing_nears_the_truth_and_keeps_the_moments(edges):
    z, truth = middles(edges), np.diff(norm.cdf(edges, 0.8, 0.25))[None]
    counts = truth[..., None] * np.random.default_rng(1).gamma(10, 0.1, (1, 60, 200))
    smooth = Smoother(truth, edges, z)(counts)
    np.testing.assert_allclose(moments_of(smooth, z), moments_of(counts, z), rtol=1e-5)
    before, after = (np.linalg.norm(each - truth[..., None]) for each in (counts, smooth))
    assert after < 0.75 * before and smooth.min() >= 0
    np.testing.assert_allclose(smooth.mean(axis=2), truth, atol=0.05 * truth.max())


def test_too_few_redshift_bins_to_smooth():
    counts = np.array([[[1.0], [4], [2]]])
    smooth = Smoother(counts[..., 0], EDGES[:4], middles(EDGES[:4]))(counts)
    np.testing.assert_allclose(smooth, counts)
