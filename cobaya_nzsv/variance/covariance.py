"""SV(z, z′) of the matter density in a field, without Limber's approximation.

This is the paper's Σ_ℓ (2ℓ+1)/4π F_ℓ² C_ℓ^{zz′}, summed in real space (see `kernel`). Each
redshift bin is cut into slabs across which the field's width hardly changes.

Observed redshifts include velocities, so that the overdensity is (b + f μ²) δ (Kaiser 1987), with
μ taken along the line of sight of each pair.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..core.arrays import Floats, middles
from ..core.compiled import njit
from ..cosmology.tables import Cosmology
from .field import Field
from .kernel import LN_GAPS, STEP, WAVENUMBERS, field_kernel

_SLAB_STEP = 0.05  # in ln(z + _TIP)
_TIP = 0.004
_NODE_STEP = 0.2  # in ln z, between the redshifts at which H is tabulated
_NARROWEST_SMEARING_SLAB = 0.003  # in ln(1 + z)
_ERRORS_TO_REACH = 4
#: The correlations of δ with δ, of δ with μ²δ and of μ²δ with μ²δ, from those of ξ₀, ξ₂ and ξ₄.
_KAISER = np.array([[1, 0, 0], [1 / 3, -2 / 3, 0], [1 / 5, -4 / 7, 8 / 35]])


@dataclass(frozen=True, eq=False)
class Terms:
    """The (z, z′) covariances of δ with δ, of δ with f μ²δ, and of f μ²δ with itself."""

    density: Floats
    cross: Floats
    velocity: Floats

    def of_galaxies(self, bias: Floats) -> Floats:
        cross = bias[:, None] * self.cross
        return self.density * np.outer(bias, bias) + cross + cross.T + self.velocity

    def diagonal(self) -> Floats:
        """The three variances as (term, z)."""
        return np.array([np.diag(term) for term in (self.density, self.cross, self.velocity)])


class MatterCovariance:
    """The covariance between redshift bins of a field, as a function of cosmology.

    Parameters
    ----------
    z_edges
        Sharp edges of bins that are uniform in redshift.
    redshift_error
        σ_z/(1 + z) of the calibrators. It mixes the structure of nearby redshifts.
    redshift_space
        Whether the redshifts include velocities.
    """

    def __init__(
        self,
        z_edges: Floats,
        field: Field,
        *,
        redshift_error: float = 0.0,
        redshift_space: bool = False,
    ) -> None:
        count = 3 if redshift_space else 1
        multipoles = np.stack([field_kernel(field, 2 * n) for n in range(count)], axis=1)
        # As (δ, term, κ), so that a cosmology reads only the gaps that it needs.
        self._kernel = _KAISER[:count, :count] @ multipoles
        self._edges = _slab_edges(z_edges, redshift_error)
        share = _bin_shares(z_edges, self._edges, redshift_error)
        self._share = share if redshift_error else sparse.csr_array(share)
        self._middles = middles(self._edges)
        top = np.log(self._edges[-1])
        count = max(int(np.ceil((top - np.log(self._middles[0])) / _NODE_STEP)) + 1, 4)
        self._nodes = np.exp(top - _NODE_STEP * np.arange(count)[::-1])

    @property
    def z_max(self) -> float:
        """The redshift up to which a cosmology must be tabulated."""
        return float(self._edges[-1])

    def __call__(self, cosmology: Cosmology, *, linear: bool = False) -> Floats:
        """That of galaxies with a bias of 1."""
        return self.terms(cosmology, linear=linear).of_galaxies(np.ones(self._share.shape[0]))

    def terms(self, cosmology: Cosmology, *, linear: bool = False) -> Terms:
        width = cosmology.transverse(cosmology.distance_at(self._nodes))[:, None]
        power = cosmology.power_at(self._nodes, WAVENUMBERS / width, linear=linear)
        # Growth is taken out here and put back for each slab: P(z, z′) ∝ D(z) D(z′).
        power /= width**3 * cosmology.growth_at(self._nodes)[:, None] ** 2
        edges = cosmology.distance_at(self._edges)
        widths = cosmology.transverse(cosmology.distance_at(self._middles))
        gaps = _gaps_needed(edges, widths)
        table = self._kernel[gaps].reshape(-1, len(WAVENUMBERS)) @ power.T
        ln_gaps = np.log(np.abs(edges - edges[:, None]) + 1e-30)
        slabs = _slab_covariance(
            table.reshape(-1, self._kernel.shape[1], len(power)),
            (ln_gaps - LN_GAPS[gaps.start]) / STEP,
            np.log(width[:, 0]),
            edges,
            np.log(widths),
        )
        growth = cosmology.growth_at(self._middles)

        def binned(term: int, first: Floats, second: Floats) -> Floats:
            slabs[term] *= np.outer(second, first)
            return self._share @ (self._share @ slabs[term]).T

        density = _symmetric(binned(0, growth, growth))
        if len(slabs) == 1:
            return Terms(density, 0 * density, 0 * density)
        moving = growth * cosmology.growth_rate_at(self._middles)
        return Terms(density, binned(1, growth, moving), _symmetric(binned(2, moving, moving)))


def _gaps_needed(edges: Floats, widths: Floats) -> slice:
    """The part of `LN_GAPS` that pairs of slabs reach, with room to interpolate."""
    least = np.diff(edges).min() / widths.max()
    most = np.max((edges[1:] - edges[0]) / np.sqrt(widths * widths.min()))
    first, last = np.searchsorted(LN_GAPS, np.log([least, most]))
    return slice(max(first - 3, 0), last + 4)


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2


def reach(z: float, redshift_error: float) -> float:
    """The furthest true redshift that errors of σ_z/(1 + z) can scatter to `z`."""
    return z + _ERRORS_TO_REACH * redshift_error * (1 + z)


def _slab_edges(z_edges: Floats, redshift_error: float) -> Floats:
    edges = np.asarray(z_edges, float)
    ln_step = np.inf
    if redshift_error > 0:
        lowest = max(reach(edges[0], -redshift_error), 0)
        edges = np.unique([lowest, *edges, reach(edges[-1], redshift_error)])
        ln_step = max(redshift_error / 2, _NARROWEST_SMEARING_SLAB)
    pieces = [edges[:1]]
    for low, high in pairwise(edges):
        count = max(
            np.log((high + _TIP) / (low + _TIP)) / _SLAB_STEP,
            np.log((1 + high) / (1 + low)) / ln_step,
        )
        inner = np.geomspace(low + _TIP, high + _TIP, int(np.ceil(count)) + 1)[1:-1] - _TIP
        pieces.append(np.append(inner, high))
    return np.concatenate(pieces)


def _bin_shares(z_edges: Floats, slab_edges: Floats, redshift_error: float) -> Floats:
    """(bin, slab): the share of each bin's galaxies that truly lie in each slab."""
    centres = middles(slab_edges)
    if redshift_error > 0:
        # Each slab's mean of Φ((edge − z)/σ), through the integral xΦ(x) + φ(x) of Φ.
        sigma = redshift_error * (1 + centres)
        x = (z_edges[:, None] - np.array([slab_edges[:-1], slab_edges[1:]])[:, None]) / sigma
        integral = x * ndtr(x) + np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        below = sigma * (integral[0] - integral[1])
    else:
        below = (centres < z_edges[:, None]) * np.diff(slab_edges)
    share = np.diff(below, axis=0)
    return share / share.sum(axis=1, keepdims=True)


@njit(cache=True, fastmath=True, error_model="numpy")
def _slab_covariance(
    table: Floats, places: Floats, ln_nodes: Floats, edges: Floats, ln_widths: Floats
) -> Floats:
    """(term, slab, slab): second differences of H, by cubic interpolation in δ and in the width.

    `table` is H/δ² as (δ, term, node). `places` is where the gap between two edges would lie along
    its first axis, in a field of unit width.
    """
    n, (n_gaps, n_terms, n_nodes) = len(ln_widths), table.shape
    covariance, flat = np.zeros((n_terms, n, n)), table.ravel()
    below = np.ones((n_nodes - 3, 4))  # the inverse denominators of Lagrange's weights
    for first, a, b in np.ndindex(n_nodes - 3, 4, 4):
        if a != b:
            below[first, a] /= ln_nodes[first + a] - ln_nodes[first + b]
    for term, i in np.ndindex(n_terms, n):
        first = 0
        for j in range(i, n):
            ln_width = (ln_widths[i] + ln_widths[j]) / 2
            while first < n_nodes - 4 and ln_nodes[first + 2] < ln_width:
                first += 1
            d0, d1 = ln_width - ln_nodes[first], ln_width - ln_nodes[first + 1]
            d2, d3 = ln_width - ln_nodes[first + 2], ln_width - ln_nodes[first + 3]
            weights = (
                d1 * d2 * d3 * below[first, 0], d0 * d2 * d3 * below[first, 1],
                d0 * d1 * d3 * below[first, 2], d0 * d1 * d2 * below[first, 3],
            )  # fmt: skip
            total = h0 = h1 = h2 = h3 = 0.0
            held = -1  # the corners of distant slabs share their rows of the table
            for corner in range(4):
                near, far = i + (corner + 1) // 2 % 2, j + corner // 2
                place = min(max(places[near, far] - ln_width * (1 / STEP), 1.0), n_gaps - 3.0)
                row = int(place)
                if row != held:
                    held, stride = row, n_terms * n_nodes
                    start = row * stride + term * n_nodes + first
                    h0, h1 = _dot(flat, start - stride, weights), _dot(flat, start, weights)
                    h2 = _dot(flat, start + stride, weights)
                    h3 = _dot(flat, start + 2 * stride, weights)
                t = place - row
                value = t * (t - 1) * (1 / 6) * (h3 * (t + 1) - h0 * (t - 2))
                value += (t + 1) * (t - 2) * 0.5 * (h1 * (t - 1) - h2 * t)
                total += (2 * (corner % 2) - 1) * (edges[far] - edges[near]) ** 2 * value
            depths = (edges[i + 1] - edges[i]) * (edges[j + 1] - edges[j])
            covariance[term, i, j] = covariance[term, j, i] = total / depths
    return covariance


@njit(cache=True, fastmath=True)
def _dot(values: Floats, start: int, weights: tuple[float, float, float, float]) -> float:
    total = 0.0
    for n in range(4):
        total += values[np.uint64(start + n)] * weights[n]  # unsigned, so it is not tested for sign
    return total
