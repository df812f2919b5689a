"""The tension of two independent posteriors, from the differences of their samples.

It is the share of the differences whose density is above that of no difference at all, given as
the number of σ that hold as much of a Gaussian (Raveri & Doux 2021). Each chain's samples are
fitted by a mixture of Gaussians, so the differences are such a mixture too. A kernel estimate would
be too smooth across a banana, and too noisy in its tails.
"""

import warnings
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri_exp, softmax
from scipy.stats import multivariate_normal
from sklearn.mixture import GaussianMixture

from ..core.arrays import Floats

#: The grid of differences, for 1 and for 2 parameters. It ends this many σ beyond no difference.
_NODES, _MARGIN = {1: 4001, 2: 301}, 6.0
_MOST_COMPONENTS, _MOST_FITTED = 8, 20_000
#: With fewer effective samples of a chain where the other lies, its tail is extrapolated.
_LEAST_SAMPLES = 5


class Samples(NamedTuple):
    """(sample, parameter) `values`, and how many independent ones they are worth."""

    values: Floats
    weights: Floats
    effective: float


@dataclass(frozen=True)
class Tension:
    """It is extrapolated where the two chains have next to no samples near each other."""

    sigmas: float
    is_extrapolated: bool


def tension(first: Samples, second: Samples) -> Tension:
    both = first, second
    means = [np.average(each.values, axis=0, weights=each.weights) for each in both]
    covariance = sum(np.cov(each.values.T, aweights=each.weights) for each in both)
    size = len(means[0])
    root = np.linalg.cholesky(covariance * (1 + 1e-9 * np.eye(size)))
    whitened = [np.linalg.solve(root, each.values.T).T for each in both]
    one, other = (_mixture(x, each) for x, each in zip(whitened, both, strict=True))

    gap = np.linalg.solve(root, means[0] - means[1])
    axis = np.linspace(-1, 1, _NODES[size]) * (np.linalg.norm(gap) + _MARGIN)
    nodes = gap + np.stack(np.meshgrid(*[axis] * size), axis=-1).reshape(-1, size)
    ln_density = _ln_density_of_differences(one, other, np.vstack([np.zeros(size), nodes]))
    at_zero, on_grid = ln_density[0], ln_density[1:]
    ln_beyond = logsumexp(on_grid[on_grid <= at_zero]) - logsumexp(on_grid)

    overlaps = _near(other, whitened[0], first), _near(one, whitened[1], second)
    return Tension(abs(float(ndtri_exp(ln_beyond - np.log(2)))), min(overlaps) < _LEAST_SAMPLES)


def _mixture(values: Floats, samples: Samples) -> GaussianMixture:
    """It has as many components as the effective samples call for, by the Bayesian criterion."""
    count = int(np.clip(4 * samples.effective, 100, _MOST_FITTED))
    levels = (np.arange(count) + 0.5) / count * samples.weights.sum()
    points = values[np.searchsorted(np.cumsum(samples.weights), levels)]
    worth, size = min(samples.effective, count), values.shape[1]
    per_component = 1 + size + size * (size + 1) / 2
    floor = 1e-5 * np.linalg.eigvalsh(np.atleast_2d(np.cov(points.T)))[-1]
    fits: list[tuple[float, GaussianMixture]] = []
    for components in range(1, _MOST_COMPONENTS + 1):
        mixture = GaussianMixture(components, reg_covar=floor, tol=2e-4, random_state=1)
        with warnings.catch_warnings(action="ignore"):  # one that is not converged scores worse
            mixture.fit(points)
        cost = components * per_component * np.log(worth) - 2 * worth * mixture.score(points)
        fits.append((cost, mixture))
        if len(fits) > 2 and min(cost, fits[-2][0]) > fits[-3][0]:
            break
    return min(fits, key=lambda each: each[0])[1]


def _ln_density_of_differences(one: GaussianMixture, other: GaussianMixture, at: Floats) -> Floats:
    total = np.full(len(at), -np.inf)
    for i, j in product(range(one.n_components), range(other.n_components)):
        mean, covariance = (
            one.means_[i] - other.means_[j],
            one.covariances_[i] + other.covariances_[j],
        )
        ln_share = np.log(one.weights_[i] * other.weights_[j])
        total = np.logaddexp(total, ln_share + multivariate_normal.logpdf(at, mean, covariance))
    return total


def _near(mixture: GaussianMixture, values: Floats, samples: Samples) -> float:
    """The effective number of these samples that lie within the other chain's mixture."""
    shares = softmax(mixture.score_samples(values) + np.log(samples.weights))
    return float(1 / (shares @ shares))
