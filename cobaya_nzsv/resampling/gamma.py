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
def _quantile_table() -> Floats:
    """The coefficients of splines in ln shape, as (piece, power, deviate)."""
    shape = np.exp(_LN_SHAPES)[:, None]
    quantile = special.gammainccinv(shape, special.ndtr(-_DEVIATES))
    # Where the quantile underflows, P(a, x) = xᵃ/Γ(a + 1) is exact.
    tiny = (special.log_ndtr(_DEVIATES) + special.gammaln(shape + 1)) / shape
    ln_quantile = np.where(tiny < -30, tiny, np.log(np.maximum(quantile, 1e-300)))
    spline = CubicSpline(_LN_SHAPES, (ln_quantile - np.log1p(shape)) * _stretch(shape))
    return spline.c.transpose(1, 0, 2).copy()


def ln_gamma_quantiles(shape: Floats, deviates: Floats, scale: Floats | float = 1.0) -> Floats:
    """ln G for G ~ scale[i] × Gamma(shape[i]), at the quantiles of the normal `deviates[i, :]`."""
    place = np.clip(np.log(shape), _LN_SHAPES[0], _LN_SHAPES[-1])
    piece = np.searchsorted(_LN_SHAPES[1:-1], place)
    powers = (place - _LN_SHAPES[piece])[:, None] ** np.arange(3, -1, -1) / _stretch(shape)[:, None]
    offset = np.log1p(shape) + np.log(scale)
    return _interpolate(_quantile_table(), piece, powers, offset, deviates)


@njit(cache=True, fastmath=True)
def _interpolate(
    table: Floats, piece: Ints, powers: Floats, offset: Floats, deviates: Floats
) -> Floats:
    result, row = np.empty(deviates.shape), np.empty(table.shape[2])
    last = len(row) - 1
    for i in range(len(piece)):
        row[:] = offset[i]
        for n in range(4):
            power, coefficients = powers[i, n], table[piece[i], n]
            for j in range(len(row)):
                row[j] += power * coefficients[j]
        for j in range(deviates.shape[1]):
            place = min(max((deviates[i, j] + _REACH) * (last / (2 * _REACH)), 0.0), last - 1e-9)
            below = np.uint32(place)
            result[i, j] = row[below] + (place - below) * (row[below + np.uint32(1)] - row[below])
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
    values = _less(ln_values, label_maxima(ln_values, labels), labels)
    np.exp(values, out=values)
    scale_rows(values, ratio(np.ones(1), label_sums(values, labels)), labels)
    return values


@njit(cache=True)
def _less(values: Floats, offsets: Floats, labels: Ints) -> Floats:
    result = np.empty(values.shape)
    for i in range(len(labels)):
        row, offset, out = values[i], offsets[labels[i]], result[i]
        for j in range(len(row)):
            out[j] = row[j] - offset[j]
    return result


@njit(cache=True)
def scale_rows(values: Floats, factors: Floats, labels: Ints) -> None:
    """values *= factors[labels], without the copy."""
    for i in range(len(labels)):
        row, factor = values[i], factors[labels[i]]
        for j in range(len(row)):
            row[j] *= factor[j]
