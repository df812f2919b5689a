"""Gamma variates that move smoothly with their shape, and sums of numbers held as logarithms.

A variate is the Gamma quantile of a held normal deviate. A chain needs half a million of
them at each cosmology, so the quantile function is tabulated once.
"""

from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats, Ints
from ..core.compiled import njit

_LN_SHAPES = np.arange(-14, 21.1, 0.25)
_REACH = 6.0
_DEVIATES = np.linspace(-_REACH, _REACH, 481)


def _stretch(shape: Floats) -> Floats:
    """The factor that makes ln[G/(1 + a)] independent of a at both extremes."""
    return shape / np.sqrt(1 + shape)


@lru_cache(maxsize=1)
def _quantile_table() -> CubicSpline:
    shape = np.exp(_LN_SHAPES)[:, None]
    quantile = special.gammainccinv(shape, special.ndtr(-_DEVIATES))
    # Where the quantile underflows, P(a, x) = xᵃ/Γ(a + 1) is exact.
    tiny = (special.log_ndtr(_DEVIATES) + special.gammaln(shape + 1)) / shape
    ln_quantile = np.where(tiny < -30, tiny, np.log(np.maximum(quantile, 1e-300)))
    return CubicSpline(_LN_SHAPES, (ln_quantile - np.log1p(shape)) * _stretch(shape))


def ln_gamma_quantiles(shape: Floats, deviates: Floats) -> Floats:
    """ln G for G ~ Gamma(shape[i]), at the quantiles of the normal `deviates[i, :]`."""
    rows = _quantile_table()(np.clip(np.log(shape), _LN_SHAPES[0], _LN_SHAPES[-1]))
    return _interpolate(rows / _stretch(shape)[:, None] + np.log1p(shape)[:, None], deviates)


@njit(cache=True)
def _interpolate(rows: Floats, deviates: Floats) -> Floats:
    result = np.empty(deviates.shape)
    last = rows.shape[1] - 1
    for i in range(len(rows)):
        for j in range(deviates.shape[1]):
            place = min(max((deviates[i, j] + _REACH) * (last / (2 * _REACH)), 0.0), last - 1e-9)
            below = int(place)
            result[i, j] = rows[i, below] + (place - below) * (rows[i, below + 1] - rows[i, below])
    return result


def label_sums(values: Floats, labels: Ints) -> Floats:
    """Sums of the rows of `values` that share a label."""
    return _label_sums(np.ascontiguousarray(values), labels)


@njit(cache=True)
def _label_sums(values: Floats, labels: Ints) -> Floats:
    sums = np.zeros((labels.max() + 1, values.shape[1]))
    for i in range(len(labels)):
        total, row = sums[labels[i]], values[i]
        for j in range(len(row)):
            total[j] += row[j]
    return sums


@njit(cache=True)
def label_maxima(values: Floats, labels: Ints) -> Floats:
    """Maxima of the rows of `values` that share a label, and at least −10³⁰⁰."""
    maxima = np.full((labels.max() + 1, values.shape[1]), -1e300)
    for i in range(len(labels)):
        top, row = maxima[labels[i]], values[i]
        for j in range(len(row)):
            top[j] = max(top[j], row[j])
    return maxima


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient of a part by its whole, which is 0 where the whole is empty."""
    return numerator / np.where(denominator > 0, denominator, 1)


def shares(ln_values: Floats, labels: Ints) -> Floats:
    """exp(ln_values), scaled so that the rows which share a label add up to 1."""
    values = np.exp(ln_values - label_maxima(ln_values, labels)[labels])
    values *= ratio(np.ones(1), label_sums(values, labels))[labels]
    return values
