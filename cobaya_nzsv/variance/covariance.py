"""SV(z, z′) of the matter density in a field, without Limber's approximation.

This is the paper's Σ_ℓ (2ℓ+1)/4π F_ℓ² C_ℓ^{zz′}, summed in real space (see `kernel`). Each
redshift bin is cut into slabs across which the field's width hardly changes.

Observed redshifts include velocities, so that the overdensity is (b + f μ²) δ (Kaiser 1987), with
μ taken along the line of sight of each pair.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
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
        multipoles = np.stack([field_kernel(field, 2 * n) for n in range(count)], axis=-1)
        # As (δ, term, κ), so that a cosmology reads only the gaps that it needs.
        self._kernel = (multipoles @ _KAISER[:count, :count].T).transpose(1, 2, 0).copy()
        self._edges = _slab_edges(z_edges, redshift_error)
        self._share = _bin_shares(z_edges, self._edges, redshift_error)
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
        return self.terms(cosmology, linear=linear).of_galaxies(np.ones(len(self._share)))

    def terms(self, cosmology: Cosmology, *, linear: bool = False) -> Terms:
        width = cosmology.transverse(cosmology.distance_at(self._nodes))[:, None]
        power = cosmology.power_at(self._nodes, WAVENUMBERS / width, linear=linear)
        # Growth is taken out here and put back for each slab: P(z, z′) ∝ D(z) D(z′).
        power /= width**3 * cosmology.growth_at(self._nodes)[:, None] ** 2
        edges = cosmology.distance_at(self._edges)
        widths = cosmology.transverse(cosmology.distance_at(self._middles))
        gaps = _gaps_needed(edges, widths)
        table = power @ self._kernel[gaps].reshape(-1, len(WAVENUMBERS)).T
        slabs = _slab_covariance(
            table.reshape(len(table), -1, self._kernel.shape[1]),
            LN_GAPS[gaps.start],
            np.log(width[:, 0]),
            edges,
            np.log(widths),
        )
        share = self._share * cosmology.growth_at(self._middles)
        density = _symmetric(share @ slabs[0] @ share.T)
        if len(slabs) == 1:
            return Terms(density, 0 * density, 0 * density)
        moving = share * cosmology.growth_rate_at(self._middles)
        return Terms(density, share @ slabs[1] @ moving.T, _symmetric(moving @ slabs[2] @ moving.T))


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


@njit(cache=True, inline="always", fastmath=True, error_model="numpy")
def _add_double_integral(
    totals: Floats,
    table: Floats,
    start: float,
    first: int,
    weights: Floats,
    gap: float,
    sign: float,
) -> None:
    """Add each term's H(gap), by cubic interpolation along ln δ and between four rows."""
    place = (np.log(max(gap, 1e-30)) - start) / STEP
    place = min(max(place, 1.0), table.shape[1] - 3.0)
    i = int(place)
    t = place - i
    outer, inner = sign * gap * gap * t * (t - 1) / 6, sign * gap * gap * (t + 1) * (t - 2) / 2
    for term in range(len(totals)):
        total = 0.0
        for n in range(4):
            row = first + n
            ends = table[row, i + 2, term] * (t + 1) - table[row, i - 1, term] * (t - 2)
            middle = table[row, i, term] * (t - 1) - table[row, i + 1, term] * t
            total += weights[n] * (outer * ends + inner * middle)
        totals[term] += total


@njit(cache=True, fastmath=True, error_model="numpy")
def _slab_covariance(
    table: Floats, start: float, ln_nodes: Floats, edges: Floats, ln_widths: Floats
) -> Floats:
    """(term, slab, slab), from H as (node, gap, term), whose first ln δ is `start`."""
    n = len(ln_widths)
    covariance = np.empty((table.shape[2], n, n))
    weights, totals = np.empty(4), np.empty(table.shape[2])
    root_unit = np.exp(-ln_widths / 2)
    for i in range(n):
        first = 0
        for j in range(i, n):
            ln_width = (ln_widths[i] + ln_widths[j]) / 2
            while first < len(ln_nodes) - 4 and ln_nodes[first + 2] < ln_width:
                first += 1
            for a in range(4):
                above = below = 1.0
                for b in range(4):
                    if a != b:
                        above *= ln_width - ln_nodes[first + b]
                        below *= ln_nodes[first + a] - ln_nodes[first + b]
                weights[a] = above / below
            unit = root_unit[i] * root_unit[j]
            totals[:] = 0
            for a in range(2):
                for b in range(2):
                    gap = abs(edges[j + a] - edges[i + b]) * unit
                    _add_double_integral(
                        totals, table, start, first, weights, gap, 1 if a != b else -1
                    )
            depths = (edges[i + 1] - edges[i]) * (edges[j + 1] - edges[j]) * unit * unit
            for term in range(len(totals)):
                covariance[term, i, j] = covariance[term, j, i] = totals[term] / depths
    return covariance
