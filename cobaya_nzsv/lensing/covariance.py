"""The covariance of shear data: its Gaussian terms, and the super-sample one.

    Cov(a_ij, b_km) = ∫ ℓ dℓ/(2πA) W_a W_b (C_ik C_jm + C_im C_jk)

Here C has the shape noise on its diagonal, and a point is ∫ ℓ dℓ/2π W C_ij. In real space the sky
is flat, and the pure noise is summed over the pairs of galaxies instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import j0, j1

from ..core.arrays import Floats, Ints
from .angular import top_hat
from .data import CL, XI_MINUS, XI_PLUS, ShearData
from .line_of_sight import LineOfSight

RADIANS_PER_ARCMIN = np.pi / 180 / 60
MULTIPOLES = 2, 1e5
_N_MULTIPOLES, _N_KNOTS = 6000, 180  # for the oscillating W, and for the smooth spectra


@dataclass(frozen=True, eq=False)
class GaussianTerms:
    cosmic_variance: Floats
    mixed: Floats
    noise: Floats

    @property
    def total(self) -> Floats:
        return self.cosmic_variance + self.mixed + self.noise


def gaussian_terms(
    data: ShearData,
    spectra: Callable[[Floats], Floats],
    noise: Floats,
    area: float,
    pair_share: Callable[[Floats], Floats],
) -> GaussianTerms:
    """For points with known bins of scale.

    Parameters
    ----------
    spectra
        Takes ln ℓ to (ℓ, bin, bin).
    noise, area
        Each bin's σ²/n, with σ for one component, and the survey's steradians.
    pair_share
        Takes angles in radians to the share of their pairs that the survey's edges leave.
    """
    described = np.column_stack([data.statistic, data.scale, data.scale_range])
    if data.filter is None:
        described[:, 1] = 0  # the mean angle of a bin differs a little between pairs of bins
    _, first, scale = np.unique(
        np.nan_to_num(described), axis=0, return_index=True, return_inverse=True
    )
    ln_knots = np.log(np.geomspace(*MULTIPOLES, _N_KNOTS))
    overlap = _in_multipoles if np.all(data.statistic == CL) else _in_angles
    by_knot, of_noise = overlap(data, first, ln_knots, pair_share)

    pairs, pair = np.unique(data.bins, axis=0, return_inverse=True)
    (i, j), (k, m) = pairs.T[..., None], pairs.T
    signal, shot = np.moveaxis(spectra(ln_knots), 0, -1), np.diag(noise)[..., None]

    def term(a: Floats, b: Floats, kernel: Floats) -> Floats:
        table = np.tensordot(a[i, k] * b[j, m] + a[i, m] * b[j, k], kernel / area, 1)
        return table[pair[:, None], pair, scale[:, None], scale]

    mixed = term(signal, shot, by_knot) + term(shot, signal, by_knot)
    return GaussianTerms(term(signal, signal, by_knot), mixed, term(shot, shot, of_noise[None]))


def super_sample_term(
    data: ShearData, line: LineOfSight, density: Floats, response: Floats, variance: Floats
) -> Floats:
    """∫ dχ R_a R_b σ_b², where R is a point's response to the mean density of a slice.

    `response` is ∂P/∂δ_b at the `line`'s wavenumbers, and `variance` is σ_b² in Mpc at its nodes.
    """
    q, (i, j) = density @ line.lensing_kernel().matrix.T, data.bins.T
    effect = line.weights(response) * q[i] * q[j]
    return (effect * variance / line.depth) @ effect.T


def _in_multipoles(
    data: ShearData, rows: Ints, ln_knots: Floats, pair_share: object
) -> tuple[Floats, Floats]:
    """Σ_ℓ 4π w_a w_b/(2ℓ + 1): as (knot, a, b) with each knot's spline in it, and without."""
    bands = [top_hat(low, high, np.nan) for low, high in data.scale_range[rows]]
    ell = np.unique(np.concatenate([own for own, _ in bands]))
    weights = np.zeros((len(rows), len(ell)))
    for row, (own, weight) in zip(weights, bands, strict=True):
        row[np.searchsorted(ell, own)] = weight
    by_knot = _by_knot(weights, 4 * np.pi / (2 * ell + 1), ell, ln_knots)
    return by_knot, by_knot.sum(axis=0)


def _in_angles(
    data: ShearData, rows: Ints, ln_knots: Floats, pair_share: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The same for points that are sums of ξ± over rings."""
    if data.filter:
        edges, weights = data.filter.rings(data.scale[rows])
        rings = np.column_stack([edges[:-1], edges[1:]])
    else:
        rings, ring = np.unique(data.scale_range[rows], axis=0, return_inverse=True)
        signs = np.array([XI_PLUS, XI_MINUS])[:, None, None]
        weights = np.eye(len(rings))[ring] * (data.statistic[rows, None] == signs)
    low, high = rings.T * RADIANS_PER_ARCMIN
    ring_area, ell = np.pi * (high**2 - low**2), np.geomspace(*MULTIPOLES, _N_MULTIPOLES)
    means = _ring_integrals(np.outer(high, ell)) - _ring_integrals(np.outer(low, ell))
    window = (weights / ring_area @ means[: len(weights)]).sum(axis=0) * 2 * np.pi / ell**2
    by_knot = _by_knot(window, ell**2 * np.log(ell[1] / ell[0]) / (2 * np.pi), ell, ln_knots)

    equal_areas = np.sqrt(np.linspace(low**2, high**2, 11)[1::2])
    per_pair = 1 / (ring_area * pair_share(equal_areas).mean(axis=0))
    # ξ± have the noise of E and B modes. COSEBIs, which are written in ξ+ alone, have only half.
    of_noise = (weights * per_pair @ weights.swapaxes(1, 2)).sum(axis=0)
    return by_knot, of_noise * len(weights)


def _by_knot(window: Floats, measure: Floats, ell: Floats, ln_knots: Floats) -> Floats:
    splines = CubicSpline(ln_knots, np.eye(len(ln_knots)))(np.log(np.clip(ell, *MULTIPOLES)))
    return np.array([(window * (measure * spline)) @ window.T for spline in splines.T])


def _ring_integrals(x: Floats) -> Floats:
    """∫₀ˣ t J(t) dt, for J₀ and for J₄."""
    safe, first = np.maximum(x, 0.3), j1(x)
    of_fourth = (safe - 24 / safe) * first + 8 * j0(x) + 4
    return np.array([x * first, np.where(x > 0.3, of_fourth, x**6 / 2304)])
