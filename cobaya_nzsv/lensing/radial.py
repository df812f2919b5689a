"""The quadrature along the line of sight, and how n(z) is put on it."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..arrays import Floats
from ..distributions import RedshiftDistributions

_NEAR_Z = 0.003


@dataclass(frozen=True, eq=False)
class RadialNodes:
    """∫ f dz ≈ Σ step · f(z), and ∫ f n dz ≈ f(z) · (projection @ density)."""

    z: Floats
    step: Floats
    projection: Floats


def _node_count(z: Floats) -> Floats:
    """Nodes below z: dense nearby, where wide angles get their signal, and sparse far away."""
    return 3 * np.log1p(z / _NEAR_Z) + 22 * np.log1p(z) + 30 * np.tanh(z / 1.5)


def radial_nodes(nz: RedshiftDistributions) -> RadialNodes:
    """Nodes for distributions on the grid of `nz`.

    n(z) is a cubic spline through the tabulated densities, and vanishes at z = 0. Each node
    takes the integral of n against its own cardinal spline, so structure finer than the
    nodes is averaged and not sampled.
    """
    low, high = max(nz.z_edges[0], 0), nz.z_edges[-1]
    dense = np.expm1(np.linspace(0, np.log1p(high / _NEAR_Z), 4000)) * _NEAR_Z
    redshift_at = CubicSpline(_node_count(dense), dense)
    count = max(int(np.ceil(redshift_at.x[-1])), 8)
    spacing = redshift_at.x[-1] / count
    places = spacing * (np.arange(count) + 0.5)

    z, step = _quadrature(np.clip([*nz.z_edges, *nz.z, *redshift_at(places)], low, high))
    cardinal = CubicSpline(places, np.eye(count), bc_type="natural")(_node_count(z))
    projection = (cardinal.T * step) @ interpolation(nz, z)
    return RadialNodes(redshift_at(places), redshift_at(places, 1) * spacing, projection)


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
    """It is held level beyond the outermost rows."""
    knots, values, widths = nz.z, np.eye(len(nz.z)), np.diff(nz.z_edges)
    if nz.z_edges[0] < 0.1 * widths[0]:
        # Galaxies at zero distance would make the intrinsic alignments diverge.
        above = knots > widths / 4
        knots, values = np.append(0, knots[above]), np.vstack([0 * values[0], values[above]])
    if len(knots) == 1:
        return np.ones((len(z), 1))
    return CubicSpline(knots, values, bc_type="natural")(np.clip(z, knots[0], knots[-1]))
