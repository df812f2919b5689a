"""Many cubic splines on one set of knots, each taken at points of its own.

SciPy's take every spline at every point, and building them would be a third of a chain's step.
"""

import math

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import njit

_BEND = 0.3  # the distance over which the last curvature fades


@njit(cache=True, error_model="numpy")
def _slopes(x: Floats, values: Floats) -> Floats:
    """(knot, row) derivatives of the not-a-knot splines through (knot, row) `values`."""
    n, h = len(x), x[1:] - x[:-1]
    chords = (values[1:] - values[:-1]) / h.reshape(-1, 1)
    slopes, upper = np.empty(values.shape), np.empty(n)
    first, last = h[0] + h[1], h[-1] + h[-2]
    upper[0] = first / h[1]
    slopes[0] = ((h[0] + 2 * first) * h[1] * chords[0] + h[0] ** 2 * chords[1]) / (first * h[1])
    for i in range(1, n - 1):
        inverse = 1 / (2 * (h[i - 1] + h[i]) - h[i] * upper[i - 1])
        upper[i] = h[i - 1] * inverse
        for row in range(values.shape[1]):
            right = 3 * (h[i] * chords[i - 1, row] + h[i - 1] * chords[i, row])
            slopes[i, row] = (right - h[i] * slopes[i - 1, row]) * inverse
    end = (h[-1] ** 2 * chords[-2] + (2 * last + h[-1]) * h[-2] * chords[-1]) / last
    slopes[-1] = (end - last * slopes[-2]) / (h[-2] - last * upper[n - 2])
    for i in range(n - 2, -1, -1):
        for row in range(values.shape[1]):
            slopes[i, row] -= upper[i] * slopes[i + 1, row]
    return slopes


@njit(cache=True, error_model="numpy")
def spline_rows(x: Floats, values: Floats, wanted: Floats) -> Floats:
    """Each row of `values` at that row of `wanted`.

    The first chord continues it downwards. Upwards it goes on bending, less and less, until it is
    straight: for halofit's ln P from k = 5, that has a quarter of the last chord's error.
    """
    slopes, result = _slopes(x, values.T.copy()).T, np.empty(wanted.shape)
    inverse, back = 1 / (x[1:] - x[:-1]), max(np.searchsorted(x, x[-1] - _BEND) - 1, 0)
    for row in range(len(values)):
        y, slope, i = values[row], slopes[row], 0
        low = (y[1] - y[0]) * inverse[0]
        turn = _BEND * min(max((slope[-1] - slope[back]) / (x[-1] - x[back]), -1.0), 1.0)
        for column in range(wanted.shape[1]):
            at = wanted[row, column]
            if at <= x[0]:
                result[row, column] = y[0] + low * (at - x[0])
            elif at >= x[-1]:
                beyond = at - x[-1]
                eased = beyond - _BEND * (1 - math.exp(-beyond / _BEND))
                result[row, column] = y[-1] + slope[-1] * beyond + turn * eased
            else:
                while at > x[i + 1]:
                    i += 1
                while at < x[i]:
                    i -= 1
                offset, chord = at - x[i], (y[i + 1] - y[i]) * inverse[i]
                t = offset * inverse[i]
                bend = (1 - t) * (slope[i] - chord) + t * (chord - slope[i + 1])
                result[row, column] = y[i] + offset * (chord + (1 - t) * bend)
    return result
