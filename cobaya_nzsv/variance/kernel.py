"""The part of the sample variance that depends on a field's shape alone.

Two points at distances χ₁ and χ₂, an angle θ apart, are separated by
r² = (χ₁ − χ₂)² + χ̄² t², with χ̄² = χ₁χ₂ and t = 2 sin(θ/2). In units of χ̄, the correlation
function averaged over the field's pairs is G(x) = ⟨ξ(√(x² + t²))⟩. The covariance of two thin
slabs is a second difference of its double integral,

    H(δ) = ∫₀^δ (δ − x) G(x) dx.

H is linear in P, and in these units the map from P(κ = kχ̄) to H(δ) holds no cosmology: it is
one matrix, built once for a field.

In redshift space ξ also has a quadrupole and a hexadecapole, ξ_l(r) P_l(x/r), with a matrix each.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.special import eval_legendre

from ..core.arrays import Floats, sums_by
from .field import Field

STEP = 0.03
_SIZE = 1024
_PIECES = 64  # in which the gaps are taken, so that the arrays stay small
_LN_SEPARATION = -18.5 + STEP * np.arange(_SIZE)
_FINE_WAVENUMBERS = np.exp(-_LN_SEPARATION[::-1])
#: Dimensionless wavenumbers κ at which the kernel takes P, which is far smoother than it is.
WAVENUMBERS = _FINE_WAVENUMBERS[::2]
#: ln δ at which the kernel gives H.
LN_GAPS = _LN_SEPARATION[(_LN_SEPARATION > -14) & (_LN_SEPARATION < 8)]


def cubic_weights(t: Floats) -> Floats:
    """Lagrange weights of four nodes at −1, 0, 1 and 2, for a point at t."""
    return np.array(
        [
            -t * (t - 1) * (t - 2) / 6,
            (t + 1) * (t - 1) * (t - 2) / 2,
            -(t + 1) * t * (t - 2) / 2,
            (t + 1) * t * (t - 1) / 6,
        ]
    )


@lru_cache(maxsize=1)
def _to_fine_wavenumbers() -> Floats:
    """(κ, fine κ): the matrix that interpolates P."""
    spline = CubicSpline(np.log(WAVENUMBERS), np.eye(len(WAVENUMBERS)))
    weights = spline(np.log(_FINE_WAVENUMBERS)).T
    return np.where(np.abs(weights) > 1e-14, weights, 0)


@lru_cache(maxsize=3)
def _power_to_correlation(order: int) -> Floats:
    """(κ, r): ξ_l(r) = ∫ κ² dκ P j_l(κr) / 2π² by FFTLog, with P tapered at the highest κ."""
    fine = _FINE_WAVENUMBERS
    tapered = fine**1.5 * np.exp(-((8 * fine / fine[-1]) ** 2))
    offset = _LN_SEPARATION[0] + np.log(fine[-1])
    transform = fft.fht(_to_fine_wavenumbers() * tapered, STEP, mu=order + 0.5, offset=offset)
    return transform * (2 * np.pi * np.exp(_LN_SEPARATION)) ** -1.5


def _pair_average(angle: Floats, weight: Floats, x: Floats, order: int) -> Floats:
    """(x, r): G(x) from ξ_l on the grid of separations."""
    separation = np.hypot(x[:, None], 2 * np.sin(angle / 2))
    place = (np.log(separation) - _LN_SEPARATION[0]) / STEP
    below = place.astype(int)
    index = below + _SIZE * np.arange(len(x))[:, None] + np.arange(-1, 3)[:, None, None]
    weights = cubic_weights(place - below) * weight
    weights *= eval_legendre(order, x[:, None] / separation)
    return sums_by(index.ravel(), weights.ravel(), len(x) * _SIZE).reshape(len(x), _SIZE)


@lru_cache(maxsize=1)
def _double_integral() -> Floats:
    """(δ, x): H(δ)/δ² from G on the same grid, below which G is constant."""
    x = np.exp(LN_GAPS)
    area, moment = (
        CubicSpline(LN_GAPS, np.diag(x**power)).antiderivative()(LN_GAPS) for power in (1, 2)
    )
    area[:, 0] += x[0]
    moment[:, 0] += x[0] ** 2 / 2
    return area / x[:, None] - moment / x[:, None] ** 2


def field_kernel(field: Field, order: int) -> Floats:
    """(δ, κ): H(δ)/δ² = Σ_κ kernel · P(κ/χ̄)/χ̄³, for the multipole of this order."""
    return _kernel(tuple(field.angle), tuple(field.weight), order)


@lru_cache(maxsize=24)
def _kernel(angle: tuple[float, ...], weight: tuple[float, ...], order: int) -> Floats:
    """It takes tuples, so that equal fields share one result."""
    pairs, gaps = (np.array(angle), np.array(weight)), np.array_split(np.exp(LN_GAPS), _PIECES)
    average = np.vstack([_pair_average(*pairs, some, order) for some in gaps])
    return _double_integral() @ (average @ _power_to_correlation(order).T)
