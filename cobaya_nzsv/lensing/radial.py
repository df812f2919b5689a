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

    breaks = np.unique(np.clip([*nz.z_edges, *nz.z, *redshift_at(places)], low, high))
    abscissae, weights = np.polynomial.legendre.leggauss(3)
    widths = np.diff(breaks)[:, None]
    z = (breaks[:-1, None] + widths * (abscissae + 1) / 2).ravel()
    cardinal = CubicSpline(places, np.eye(count), bc_type="natural")(_node_count(z))
    step = (widths * weights / 2).ravel()
    basis = interpolation(nz, z)
    # The spline moves a little weight near the ends. Each row gets its own back.
    row, row_widths = np.digitize(z, nz.z_edges[1:-1]), np.diff(nz.z_edges)
    basis[np.arange(len(z)), row] += (1 - step @ basis / row_widths)[row]
    projection = (cardinal.T * step) @ basis
    return RadialNodes(redshift_at(places), redshift_at(places, 1) * spacing, projection)


def interpolation(nz: RedshiftDistributions, z: Floats) -> Floats:
    """(z, table row): the spline, held level beyond the outermost rows."""
    knots, values = nz.z, np.eye(len(nz.z))
    if nz.z_edges[0] < 0.1 * (nz.z_edges[1] - nz.z_edges[0]):
        # Galaxies at zero distance would make the intrinsic alignments diverge.
        above = knots > np.diff(nz.z_edges) / 4
        knots, values = np.append(0, knots[above]), np.vstack([0 * values[0], values[above]])
    if len(knots) == 1:
        return np.ones((len(z), 1))
    return CubicSpline(knots, values, bc_type="natural")(np.clip(z, knots[0], knots[-1]))
