"""The noise-aware distance between one galaxy and one cell (the paper's Appendix A).

With x = ln ν_c, the cell's scaled flux in units of the galaxy's softened error,

    r = min over s of  Σ_b (1 + ν_b²) [g_b(x_b + s) − asinh ν_b]² + s²/σ_s²,
    g(x) = [asinh eˣ + w ln 2eˣ] / (1 + w) = x + ln 2 + α ln[(1 + √(1 + e⁻²ˣ)) / 2],

where α = 1/(1 + w). Written with α, nothing overflows and w needs no cap. g is convex and
increasing, which the search's lower bound relies on.
"""

import math

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import njit
from .vector_math import FAST

SNR_MAX = 50.0
SCALE_SIGMA = 0.4
SCALE_PENALTY = 1 / SCALE_SIGMA**2
LN2 = math.log(2)

#: Rows of the array that describes a galaxy, which has a column for each band.
LN_ERROR, SNR, ALPHA, TARGET, WEIGHT = range(5)
N_TERMS = 5


@njit(**FAST)
def describe(flux: Floats, error: Floats, terms: Floats) -> int:
    """Fill `terms` and return the number of usable bands. A missing band weighs nothing."""
    usable = 0
    for b in range(len(flux)):
        if np.isfinite(flux[b]) and np.isfinite(error[b]) and error[b] > 0:
            softened = max(float(error[b]), flux[b] / SNR_MAX)
            snr = flux[b] / softened
            terms[LN_ERROR, b] = math.log(softened)
            terms[SNR, b] = snr
            terms[ALPHA, b] = 1 / (1 + math.exp(2 * (snr - 4)))
            terms[TARGET, b] = math.asinh(snr)
            terms[WEIGHT, b] = 1 + snr * snr
            usable += 1
        else:
            terms[:, b] = 0
    return usable


@njit(inline="always", **FAST)
def stretch(x: float, alpha: float) -> tuple[float, float, float]:
    """g(x) and its first two derivatives."""
    if alpha < 1e-14:
        return x + LN2, 1.0, 0.0
    if x < -30:
        return (1 - alpha) * (x + LN2), 1 - alpha, 0.0
    inverse_square = math.exp(-2 * x)
    root = math.sqrt(1 + inverse_square)
    value = x + LN2 + alpha * math.log((1 + root) / 2)
    return value, 1 - alpha + alpha / root, alpha * inverse_square / root**3


@njit(**FAST)
def cell_distance(terms: Floats, ln_fluxes: Floats, cell: int, scale: float) -> float:
    """r for one cell, by Newton's method from the given ln(scale), in double precision."""
    best, step = np.inf, 0.0
    for _ in range(60):
        value = SCALE_PENALTY * scale * scale
        slope = SCALE_PENALTY * scale
        gauss_newton, bend = SCALE_PENALTY, 0.0
        for b in range(terms.shape[1]):
            x = ln_fluxes[b, cell] - terms[LN_ERROR, b] + scale
            g, g1, g2 = stretch(x, terms[ALPHA, b])
            residual, weight = g - terms[TARGET, b], terms[WEIGHT, b]
            value += weight * residual * residual
            slope += weight * residual * g1
            gauss_newton += weight * g1 * g1
            bend += weight * residual * g2
        if value > best:  # overshot: go half of the way back
            step /= 2
            scale -= step
            continue
        best = value
        step = -slope / max(gauss_newton + bend, gauss_newton / 4)
        if -slope * step < 1e-9 * (1 + value):
            break
        scale += step
    return best
