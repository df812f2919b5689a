"""The quadrature along the line of sight, and how n(z) is put on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions

_NEAR_Z = 0.003
_WIDTH_JUMP = 2.1
#: A bin gets more nodes if one holds this share of it, and they miss that share of its ∫ n² dz.
_NARROW_SHARE, _TOLERATED_LOSS = 0.1, 0.005
_PEAK_REACH = 0.15  # in z, so that a shifted n(z) is still among them
_ADDED_COUNTS = (4, 8, 16, 32, 64)


@dataclass(frozen=True, eq=False)
class RadialNodes:
    """∫ f dz ≈ Σ step · f(z), and ∫ f n dz ≈ f(z) · (projection @ density).

    `unresolved` is the (bin, bin, node) part of ∫ n_i n_j dz that is finer than the nodes, for the
    n(z) that they were made for.
    """

    z: Floats
    step: Floats
    projection: Floats
    unresolved: Floats

    @cached_property
    def basis(self) -> Floats:
        """(z, shape): orthonormal changes of the density, which hold all that the nodes can see."""
        rows = self.projection / np.abs(self.projection).max(axis=1, keepdims=True)
        _, singular, shapes = np.linalg.svd(rows, full_matrices=False)
        return shapes[singular > 1e-6 * singular[0]].T.copy()


def _node_count(z: Floats, peaks: Mapping[float, float]) -> Floats:
    """Nodes below z: dense nearby, where wide angles get their signal, and sparse far away.

    Around each of the `peaks`, its number of nodes is added on each side.
    """
    count = 3 * np.log1p(z / _NEAR_Z) + 22 * np.log1p(z) + 30 * np.tanh(z / 1.5)
    for peak, added in peaks.items():
        count += added * (np.tanh((z - peak) / _PEAK_REACH) + np.tanh(peak / _PEAK_REACH))
    return count


def radial_nodes(nz: RedshiftDistributions) -> RadialNodes:
    """Nodes for distributions on the grid of `nz`, and about as narrow as it is.

    n(z) is a cubic spline through the tabulated densities, and vanishes at z = 0. Each node
    takes the integral of n against its own cardinal spline, so structure finer than the
    nodes is averaged and not sampled. That lowers ∫ n² dz, which the alignments see, so a
    narrow peak gets more nodes.
    """
    density = nz.density if nz.density.ndim == 2 else nz.density.mean(axis=0)
    peaks: dict[float, float] = {}
    nodes = _nodes(nz, peaks, density)
    for added in _ADDED_COUNTS:
        shares = nodes.projection @ density.T
        missed = np.einsum("bbn->b", nodes.unresolved)
        lost = missed / (missed + (shares**2 / nodes.step[:, None]).sum(axis=0))
        # Only a wide loss starts it, as a rough histogram always has a little.
        limit = _TOLERATED_LOSS if peaks else 3 * _TOLERATED_LOSS
        narrow = (lost > limit) & (shares.max(axis=0) > (1 if peaks else 2) * _NARROW_SHARE)
        if not narrow.any():
            break
        peaks |= {float(nz.z[row]): added for row in density[narrow].argmax(axis=1)}
        nodes = _nodes(nz, peaks, density)
    return nodes


def _nodes(nz: RedshiftDistributions, peaks: Mapping[float, float], density: Floats) -> RadialNodes:
    low, high = max(nz.z_edges[0], 0), nz.z_edges[-1]
    dense = np.expm1(np.linspace(0, np.log1p(high / _NEAR_Z), 4000)) * _NEAR_Z
    redshift_at = CubicSpline(_node_count(dense, peaks), dense)
    count = max(int(np.ceil(redshift_at.x[-1])), 8)
    spacing = redshift_at.x[-1] / count
    places = spacing * (np.arange(count) + 0.5)

    z, step = _quadrature(np.clip([*nz.z_edges, *nz.z, *redshift_at(places)], low, high))
    cardinal = CubicSpline(places, np.eye(count), bc_type="natural")(_node_count(z, peaks))
    curve = interpolation(nz, z)
    projection = (cardinal.T * step) @ curve
    fine, coarse, node_step = (
        density @ curve.T,
        density @ projection.T,
        redshift_at(places, 1) * spacing,
    )
    unresolved = (fine[:, None] * fine * step) @ cardinal - coarse[:, None] * coarse / node_step
    return RadialNodes(redshift_at(places), node_step, projection, unresolved)


def _quadrature(breaks: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights between all the breaks."""
    breaks = np.unique(breaks)
    abscissae, weights = np.polynomial.legendre.leggauss(3)
    halves = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + halves * (abscissae + 1)).ravel(), (halves * weights).ravel()


def interpolation(nz: RedshiftDistributions, z: Floats) -> Floats:
    """(z, table row): the weights that give n at `z` from the tabulated densities.

    A spline moves a little weight between the rows near its ends. Each gets its own back, so
    n keeps its unit integral.
    """
    points, step = _quadrature(np.concatenate([nz.z_edges, nz.z]))
    lost = 1 - step @ _spline(nz, points) / np.diff(nz.z_edges)
    basis, row = _spline(nz, z), np.digitize(z, nz.z_edges[1:-1])
    basis[np.arange(len(z)), row] += lost[row]
    return basis


def _spline(nz: RedshiftDistributions, z: Floats) -> Floats:
    """A spline for each run of bins of like width, held level beyond its outermost rows.

    A single spline would ring where the width jumps.
    """
    widths = np.diff(nz.z_edges)
    knots, values = nz.z, np.eye(len(widths))
    run = np.cumsum([0, *(np.abs(np.diff(np.log(widths))) > np.log(_WIDTH_JUMP))])
    run_of_z = run[np.digitize(z, nz.z_edges[1:-1])]
    if nz.z_edges[0] < 0.1 * widths[0]:
        # n(0) = 0: galaxies at zero distance would make the intrinsic alignments diverge.
        kept = knots > widths / 4
        knots, run = np.append(0, knots[kept]), np.append(0, run[kept])
        values = np.vstack([0 * values[0], values[kept]])
    basis = np.empty((len(z), len(widths)))
    for index in np.unique(run_of_z):
        x, y, rows = knots[run == index], values[run == index], run_of_z == index
        inside = np.clip(z[rows], x[0], x[-1])
        basis[rows] = y if len(x) == 1 else CubicSpline(x, y, bc_type="natural")(inside)
    return basis
