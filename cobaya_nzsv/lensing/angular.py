"""From a smooth angular spectrum to data points.

    ξ±(θ) = Σ_ℓ ℓ/2π J₀,₄(ℓθ) C_ℓ                on the flat sky, as in pyccl,
    ξ±(θ) = Σ_ℓ (2ℓ+1)/4π d^ℓ_{2,±2}(θ) C_ℓ      on the full sky,
    bandpower = Σ_ℓ w_ℓ C_ℓ.

C_ℓ is (ℓ+2)!/(ℓ−2)!/(ℓ+½)⁴ times a Limber integral. That integral is a cubic spline in
ln(ℓ+½), so each point is a fixed linear combination of its values at the knots.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import j0, j1, jv

from ..core.arrays import Floats
from ..core.compiled import njit
from ..core.errors import InputError
from .data import CL, XI_PLUS, ShearData

_FIRST = math.log(2.5)
_STEP = 0.11
_TAPER = 70.0  # the sum over ℓ is faded out around ℓθ of this size
_REACH = 1.7 * _TAPER
_ANGLES_PER_BIN = 4
_RADIANS_PER_ARCMIN = math.pi / 180 / 60
ANGLES_ARCMIN = (0.02, 90 * 60)
#: A bin from 0 is cut into so many parts, from this share of its edge. 1 in 10⁴ pairs are closer.
_PARTS_FROM_ZERO, _CLOSEST_SHARE = 3, 0.01


def angular_transform(
    data: ShearData, *, bin_average: bool, full_sky: bool, b_modes: bool = False
) -> tuple[Floats, Floats]:
    """The knots ℓ + ½, and the (point, knot) matrix that takes the Limber integral there.

    Bin averages weigh each angle by its number of pairs, θ dθ, and each ℓ by the data's
    `measure`. With `b_modes` it takes their spectrum, which adds to ξ+ and subtracts from ξ−.
    """
    if data.filter:
        angles, weights = data.filter.weights(data.scale)
        if b_modes:  # the COSEBIs' E modes have none by construction
            weights = weights * (np.array([1, -1])[:, None, None] if len(weights) == 2 else 0)
        moments = _filtered(data.name, angles, weights, full_sky)
    else:
        moments = _binned(data, bin_average, full_sky)
        if b_modes:
            moments *= np.select([data.statistic == XI_PLUS, data.statistic == CL], [1, 0], -1)[
                :, None
            ]
    n_knots = moments.shape[1] - 2
    return np.exp(_FIRST + _STEP * np.arange(n_knots)), moments @ _spline_coefficients(n_knots)


def _spline_count(name: str, angles: Floats, multipoles: list[float]) -> int:
    if not np.all((angles >= ANGLES_ARCMIN[0]) & (angles <= ANGLES_ARCMIN[1])):
        raise InputError(
            f"{name}: angles must lie between 0.02′ and 90°. Check their unit, or cut them."
        )
    highest = max([*multipoles, *(_REACH / (angles.ravel() * _RADIANS_PER_ARCMIN))])
    return int((math.log(highest + 3) - _FIRST) / _STEP) + 5


def _filtered(name: str, angles: Floats, weights: Floats, full_sky: bool) -> Floats:
    length = _spline_count(name, angles, [])
    xi = [
        [_xi_moments(angle, angle, plus, full_sky, length) for angle in angles]
        for plus in (True, False)[: len(weights)]
    ]
    return (weights @ np.array(xi)).sum(axis=0)


def _binned(data: ShearData, bin_average: bool, full_sky: bool) -> Floats:
    ranges = data.scale_range if bin_average else np.column_stack([data.scale, data.scale])
    measure = np.full(len(ranges), np.nan) if data.measure is None else data.measure
    bands = {
        int(row): data.windows[row] or top_hat(ranges[row, 0], ranges[row, 1], measure[row])
        for row in np.flatnonzero(data.statistic == CL)
    }
    highest = [ell.max() for ell, _ in bands.values()]
    closest = np.maximum(_CLOSEST_SHARE * ranges[:, 1:], ANGLES_ARCMIN[0])
    angles = np.where(ranges == 0, closest, ranges)
    length = _spline_count(data.name, angles[data.statistic != CL], highest)
    moments = np.zeros((len(data.scale), length))
    for row, statistic in enumerate(data.statistic):
        if statistic == CL:
            ell, weights = bands[row]
            _deposit(ell.astype(float), weights.astype(float), moments[row])
        else:
            average = _xi_moments if ranges[row, 0] else _xi_moments_in_parts
            low, high = angles[row]
            moments[row] = average(low, high, statistic == XI_PLUS, full_sky, length)
    return moments


def _xi_moments_in_parts(
    low: float, high: float, plus: bool, full_sky: bool, length: int
) -> Floats:
    edges = np.geomspace(low, high, _PARTS_FROM_ZERO + 1)
    parts = [_xi_moments(*ends, plus, full_sky, length) for ends in pairwise(edges)]
    return np.average(parts, axis=0, weights=np.diff(edges**2))


def top_hat(low: float, high: float, measure: float) -> tuple[Floats, Floats]:
    ell = np.arange(math.ceil(low), high) if high >= low + 1 else np.array([(low + high) / 2])
    weights = 2.0 * ell + 1 if np.isnan(measure) else np.maximum(ell, 1.0) ** measure
    return ell, weights / weights.sum()


def _spline_coefficients(n_knots: int) -> Floats:
    """(B-spline, knot): the coefficients of the not-a-knot spline through values at the knots."""
    n = n_knots + 2
    system = (np.eye(n, k=-1) + 4 * np.eye(n) + np.eye(n, k=1)) / 6
    system[0, :5] = system[-1, -5:] = [1, -4, 6, -4, 1]
    return np.linalg.inv(system)[:, 1:-1]


@lru_cache(maxsize=2048)
def _xi_moments(low: float, high: float, plus: bool, full_sky: bool, length: int) -> Floats:
    nodes, weights = np.polynomial.legendre.leggauss(_ANGLES_PER_BIN if high > low else 1)
    angles = low * (high / low) ** ((nodes + 1) / 2) * _RADIANS_PER_ARCMIN
    weights = weights * angles * np.sin(angles)
    moments = np.zeros(length)
    for angle, weight in zip(angles, weights / weights.sum(), strict=True):
        ell = np.arange(2.0, _REACH / angle)
        taper = np.exp(-((ell * angle / _TAPER) ** 6))
        if full_sky:
            terms = (ell + 0.5) * wigner_d(angle, plus, len(ell))
        else:
            terms = ell * (j0 if plus else _j4)(ell * angle)
        _deposit(ell, weight * terms * taper / (2 * np.pi), moments)
    return moments


def _j4(x: Floats) -> Floats:
    """From J₀ and J₁ where that is stable, which is ten times faster."""
    values = (48 / x**3 - 8 / x) * j1(x) + (1 - 24 / x**2) * j0(x)
    values[x < 1] = jv(4, x[x < 1])
    return values


@njit(cache=True)
def wigner_d(angle: float, plus: bool, count: int) -> Floats:
    """d^ℓ_{2,±2}(θ) for ℓ = 2, 3, …, by the three-term recurrence."""
    values = np.empty(count)
    product = 4.0 if plus else -4.0
    previous, current = 0.0, (math.cos(angle / 2) if plus else math.sin(angle / 2)) ** 4
    versine = 2 * math.sin(angle / 2) ** 2
    for i in range(count):
        values[i] = current
        ell = i + 2.0
        middle = (2 * ell + 1) * (ell * (ell + 1) * (1 - versine) - product) * current
        following = (middle - (ell + 1) * (ell**2 - 4) * previous) / (ell * ((ell + 1) ** 2 - 4))
        previous, current = current, following
    return values


@njit(cache=True)
def _deposit(ell: Floats, weights: Floats, moments: Floats) -> None:
    """Add Σ_ℓ weight × spin factor × B-spline to each spline's moment."""
    for i in range(len(ell)):
        if ell[i] < 2:
            continue
        nu = ell[i] + 0.5
        weight = weights[i] * (1 - 0.25 / nu**2) * (1 - 2.25 / nu**2) / 6
        place = max((math.log(nu) - _FIRST) / _STEP, 0.0)
        j = int(place)
        t = place - j
        moments[j] += weight * (1 - t) ** 3
        moments[j + 1] += weight * (4 - 6 * t * t + 3 * t**3)
        moments[j + 2] += weight * (1 + 3 * t * (1 + t - t * t))
        moments[j + 3] += weight * t**3
