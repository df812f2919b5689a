"""Finding a galaxy's best cell without computing its distance to every cell.

1. A quadratic stand-in for the distance, minimised over the scale in closed form, points
   to a good cell. That cell's true distance is a ceiling on the best one.
2. A second quadratic lies below the true distance wherever the distance is under the
   ceiling. Cells where it exceeds the ceiling cannot win, and are dropped.
3. The rest get Newton steps in single precision, many cells to an instruction.
4. Those still within rounding of the best are decided in double precision.
"""

import math

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.compiled import njit
from .distance import (
    ALPHA,
    LN2,
    LN_ERROR,
    N_TERMS,
    SCALE_PENALTY,
    SNR,
    TARGET,
    WEIGHT,
    cell_distance,
    stretch,
)
from .vector_math import FAST, as_bits, exp32, f32, i32, log32

Workspace = tuple[Floats, Floats, Floats, Ints]

_CENTRE, _CURVATURE = N_TERMS, N_TERMS + 1  # further rows of the galaxy's terms
_VALUE, _SCALE, _SLOPE, _GAUSS_NEWTON, _BEND = range(5)  # rows of the cells' scratch array
_LEAST_SNR_IN_BOUND = 1.0
_LANES = 64  # the compiler's widest unrolled loop; a remainder would run one cell at a time
_NEWTON_STEPS = 3


@njit(**FAST)
def workspace(n_bands: int, n_cells: int) -> Workspace:
    """Scratch arrays for `best_cell`. The first takes the galaxy's terms."""
    padded = n_cells + _LANES + 16  # the odd length keeps rows off the same cache sets
    return (
        np.zeros((N_TERMS + 2, n_bands)),
        np.zeros((5, padded), f32),
        np.zeros((n_bands, padded), f32),
        np.zeros(padded, i32),
    )


@njit(**FAST)
def _invert_stretch(target: float, alpha: float) -> float:
    """The x with g(x) = target. Newton's method descends to it from above, as g is convex."""
    x = target - LN2
    for _ in range(50):
        g, slope, _ = stretch(x, alpha)
        x -= (g - target) / slope
        if g - target < 1e-5:
            break
    return x


@njit(**FAST)
def _quadratic(terms: Floats, ln_fluxes: Floats, scratch: Floats) -> None:
    """min over s of Σ_b curvature_b (ln F_cb + s − centre_b)² + s²/σ_s², rounded down."""
    n = ln_fluxes.shape[1]
    value, scale = scratch[_VALUE], scratch[_SCALE]
    value[:n] = 0
    scale[:n] = 0
    total = SCALE_PENALTY
    for b in range(len(ln_fluxes)):
        if terms[_CURVATURE, b] > 0:
            total += terms[_CURVATURE, b]
            row = ln_fluxes[b]
            centre = f32(terms[_CENTRE, b] + terms[LN_ERROR, b])
            curvature = f32(terms[_CURVATURE, b])
            for c in range(n):
                offset = row[c] - centre
                value[c] += curvature * offset * offset
                scale[c] += curvature * offset
    inverse = f32(1 / total)
    for c in range(n):
        value[c] = max(value[c] * f32(1 - 2e-6) - scale[c] * scale[c] * inverse, f32(0))
        scale[c] *= -inverse


@njit(**FAST)
def smallest(values: Floats, n: int) -> int:
    """The index of the least of `n` non-negative float32 values, in vector instructions."""
    least = i32(0x7FFFFFFF)
    for c in range(n):
        least = min(least, as_bits(values[c]))  # type: ignore
    first = i32(n)
    for c in range(n):
        first = min(first, i32(c) if as_bits(values[c]) == least else i32(n))  # type: ignore
    return int(first)


@njit(**FAST)
def _set_stand_in(terms: Floats) -> None:
    for b in range(terms.shape[1]):
        if terms[SNR, b] >= _LEAST_SNR_IN_BOUND:
            terms[_CENTRE, b] = _invert_stretch(terms[TARGET, b], terms[ALPHA, b])
            slope = stretch(terms[_CENTRE, b], terms[ALPHA, b])[1]
            terms[_CURVATURE, b] = terms[WEIGHT, b] * slope * slope
        else:
            terms[_CENTRE, b] = -0.3
            terms[_CURVATURE, b] = min(terms[WEIGHT, b], 0.5)


@njit(**FAST)
def _set_lower_bound(terms: Floats, ceiling: float) -> None:
    """Give each band the slope of g's chord down to where that band alone hits the ceiling."""
    for b in range(terms.shape[1]):
        if terms[SNR, b] < _LEAST_SNR_IN_BOUND:
            terms[_CURVATURE, b] = 0
        elif terms[ALPHA, b] > 1e-7:
            drop = math.sqrt(ceiling / terms[WEIGHT, b])
            reach = terms[_CENTRE, b] - _invert_stretch(terms[TARGET, b] - drop, terms[ALPHA, b])
            terms[_CURVATURE, b] = ceiling / reach**2


@njit(**FAST)
def _newton_step(terms: Floats, ln_fluxes: Floats, scratch: Floats, n: int) -> None:
    """Move the scale of `n` cells. Leaves r before the move, and its expected fall in _SLOPE."""
    value, scale, slope = scratch[_VALUE], scratch[_SCALE], scratch[_SLOPE]
    gauss_newton, bend = scratch[_GAUSS_NEWTON], scratch[_BEND]
    penalty = f32(SCALE_PENALTY)
    for c in range(n):
        value[c] = penalty * scale[c] * scale[c]
        slope[c] = penalty * scale[c]
        gauss_newton[c] = penalty
        bend[c] = 0
    for b in range(len(ln_fluxes)):
        row, ln_error = ln_fluxes[b], f32(terms[LN_ERROR, b])
        alpha, weight = f32(terms[ALPHA, b]), f32(terms[WEIGHT, b])
        target = f32(terms[TARGET, b] - LN2)
        if alpha < 1e-5:
            for c in range(n):
                residual = row[c] - ln_error + scale[c] - target
                value[c] += weight * residual * residual
                slope[c] += weight * residual
                gauss_newton[c] += weight
            continue
        for c in range(n):
            x = row[c] - ln_error + scale[c]
            root = np.sqrt(f32(1) + exp32(f32(-2) * x))
            residual = x + alpha * log32(f32(0.5) + f32(0.5) * root) - target
            inverse = f32(1) / root
            g1 = f32(1) - alpha + alpha * inverse
            value[c] += weight * residual * residual
            slope[c] += weight * residual * g1
            gauss_newton[c] += weight * g1 * g1
            bend[c] += weight * residual * alpha * inverse * (f32(1) - inverse * inverse)
    for c in range(n):
        step = -slope[c] / max(gauss_newton[c] + bend[c], f32(0.25) * gauss_newton[c])
        scale[c] += step
        slope[c] *= -step


@njit(**FAST)
def _keep_contenders(scratch: Floats, gathered: Floats, cells: Ints, n: int) -> int:
    """Drop the cells that stay behind the leader even at four times their expected fall."""
    value, scale, fall = scratch[_VALUE], scratch[_SCALE], scratch[_SLOPE]
    limit = value[smallest(value, n)] * f32(1.001) + f32(0.01)
    kept = 0
    for c in range(n):
        if value[c] - f32(4) * fall[c] <= limit:
            cells[kept], scale[kept] = cells[c], scale[c]
            for b in range(len(gathered)):
                gathered[b, kept] = gathered[b, c]
            kept += 1
    return kept


@njit(**FAST)
def best_cell(ln_fluxes: Floats, work: Workspace) -> tuple[int, float]:
    """The nearest cell and its distance, for the galaxy described in `work[0]`."""
    terms, scratch, gathered, cells = work
    value, scale = scratch[_VALUE], scratch[_SCALE]
    n_bands, n_cells = ln_fluxes.shape
    _set_stand_in(terms)
    _quadratic(terms, ln_fluxes, scratch)
    guess = smallest(value, n_cells)
    best, best_distance = guess, cell_distance(terms, ln_fluxes, guess, float(scale[guess]))

    ceiling = best_distance * 1.001 + 0.01
    _set_lower_bound(terms, ceiling)
    _quadratic(terms, ln_fluxes, scratch)
    n, limit = 0, f32(ceiling)
    for start in range(0, n_cells, _LANES):
        block = value[start : min(start + _LANES, n_cells)]
        hits = i32(0)
        for c in range(len(block)):
            hits |= i32(block[c] <= limit)
        if hits:
            for c in range(len(block)):
                cells[n] = start + c
                n += block[c] <= limit
    for c in range(n):
        scale[c] = scale[cells[c]]
        for b in range(n_bands):
            gathered[b, c] = ln_fluxes[b, cells[c]]

    for _ in range(_NEWTON_STEPS):
        if n > 2:
            _newton_step(terms, gathered, scratch, (n + _LANES - 1) // _LANES * _LANES)
            n = _keep_contenders(scratch, gathered, cells, n)
    for c in range(n):
        if cells[c] != guess:
            distance = cell_distance(terms, ln_fluxes, int(cells[c]), float(scale[c]))
            if distance < best_distance:
                best, best_distance = int(cells[c]), distance
    return best, best_distance
