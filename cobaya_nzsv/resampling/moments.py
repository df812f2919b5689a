"""Giving histograms a mean and a width, by multiplying them with a parabola."""

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import njit

_ROUNDS = 4
_LEAST_FACTOR, _MOST_FACTOR = 0.2, 5.0  # in one round, so that no count turns negative
_DAMPING = 1e-4  # for a histogram too narrow to take any width


def moments_of(counts: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
    """The total, mean and width of (bin, z, realisation) counts, each as (bin, realisation)."""
    total, first, second = (z**power @ counts for power in range(3))
    filled = np.where(total > 0, total, 1)
    mean = first / filled
    return total, mean, np.sqrt(np.maximum(second / filled - mean**2, 0))


def move_moments(counts: Floats, z: Floats, centre: Floats, moves: Floats) -> None:
    """Add (moment, bin, realisation) `moves` to the mean, and to the mean square about a `centre`.

    Any further row of the `counts` is the whole sample, and follows its bins.
    """
    n_bins = moves.shape[1]
    bins, whole_sample, centre = counts[:n_bins], counts[n_bins:], centre[:n_bins]
    total, mean, width = moments_of(bins, z)
    variance = width**2 + moves[1] + (mean - centre) ** 2 - (mean + moves[0] - centre) ** 2
    whole_sample -= bins.sum(axis=0)
    set_moments(bins, z, total, mean + moves[0], np.sqrt(np.maximum(variance, width**2 / 16)))
    whole_sample += bins.sum(axis=0)


@njit(cache=True, fastmath=True, error_model="numpy")
def set_moments(counts: Floats, z: Floats, total: Floats, mean: Floats, width: Floats) -> None:
    """Change the (bin, z, realisation) `counts` to have these (bin, realisation) moments."""
    n_bins, n_z, size = counts.shape
    sums, parabola = np.empty((5, size)), np.empty((3, size))
    s0, s1, s2, s3, s4 = sums[0], sums[1], sums[2], sums[3], sums[4]
    p0, p1, p2 = parabola[0], parabola[1], parabola[2]
    for b in range(n_bins):
        middle, per_width = mean[b], 1 / np.maximum(width[b], 1e-3)
        filled = [k for k in range(n_z) if counts[b, k].any()]
        for _ in range(_ROUNDS):
            sums[:] = 0
            for k in filled:
                row, redshift = counts[b, k], z[k]
                for r in range(size):
                    x = (redshift - middle[r]) * per_width[r]
                    second = row[r] * x * x
                    s0[r] += row[r]
                    s1[r] += row[r] * x
                    s2[r] += second
                    s3[r] += second * x
                    s4[r] += second * x * x
            _solve(sums / np.maximum(total[b], 1e-300), parabola)
            for k in filled:
                row, redshift = counts[b, k], z[k]
                for r in range(size):
                    x = (redshift - middle[r]) * per_width[r]
                    factor = 1 + p0[r] + (p1[r] + p2[r] * x) * x
                    row[r] *= min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)


@njit(cache=True, error_model="numpy")
def _solve(sums: Floats, parabola: Floats) -> None:
    """The p for which the factor 1 + p₀ + p₁x + p₂x² takes the sums of 1, x and x² to 1, 0, 1."""
    for r in range(sums.shape[1]):
        s0, s1, s2, s3, s4 = max(sums[0, r], 1e-300), sums[1, r], sums[2, r], sums[3, r], sums[4, r]
        # Eliminate p₀, and solve for the other two.
        a, b, d = s2 + _DAMPING - s1 * s1 / s0, s3 - s1 * s2 / s0, s4 + _DAMPING - s2 * s2 / s0
        first, second = -s1 / s0, 1 - s2 / s0
        p1 = (d * first - b * second) / (a * d - b * b)
        p2 = (a * second - b * first) / (a * d - b * b)
        parabola[0, r], parabola[1, r], parabola[2, r] = (1 - s0 - s1 * p1 - s2 * p2) / s0, p1, p2
