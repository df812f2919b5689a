"""The tomographic bins that redshift galaxies would be in, had they not helped to choose them.

A cell whose mean redshift is high by chance may be put in a higher bin, where new galaxies will
not share its luck. Giving each galaxy the bin of the mean without it removes that bias. But it
splits the rare cell that lies right at an edge in two, which adds noise that no draw can see.
So the same weight is moved, spread over all cells within two standard errors of the edge.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints, sums_by
from .grouping import cell_means

_SPREAD = 2.0  # in standard errors of a mean


def influences(cell: Ints, z: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Each galaxy's redshift less its cell's mean, and that mean less the mean without it."""
    total = sums_by(cell, weight)[cell]
    residual = z - cell_means(cell, z, weight, cell.max() + 1)[cell]
    return residual, weight * residual / np.where(
        total > weight * (1 + 1e-9), total - weight, np.inf
    )


def held_out_shares(
    mean: Floats, residual: Floats, influence: Floats, variance: Floats, edges: Floats
) -> Floats:
    """(bin, galaxy) shares, from the mean that sets each galaxy's bin and that mean's variance.

    The galaxy carried the mean over an edge with the chance |influence| × the density of means
    there. That much of it goes back across, less a little because galaxies that come from further
    beyond the edge move a bin's mean more.
    """
    size, direction = np.abs(influence), np.where(influence > 0, 1, -1)
    reach = np.maximum(size, _SPREAD * np.sqrt(np.maximum(variance - size**2, 1e-24)))
    above = mean >= edges[:, None]
    crossed = (above == (direction > 0)) & (np.abs(mean - edges[:, None]) < reach)
    moved = size / reach * (2 * np.abs(residual) + size) / (2 * np.abs(residual) + reach)
    return -np.diff(above - crossed * direction * moved, axis=0) + 0.0


@dataclass(frozen=True, eq=False)
class WideCells:
    """The wide cells' mean redshifts, the bins' edges in those, and what `transfer` gives."""

    transfer: sparse.csr_array
    abundance: Floats
    mean_redshift: Floats
    edges: Floats
    worth: Floats


def held_out_change(
    arrivals: sparse.csr_array,
    row: Ints,
    cell: Ints,
    residual: Floats,
    influence: Floats,
    wide: WideCells,
) -> Floats:
    """The same for bins of wide cells, as a (bin, galaxy) change of membership.

    A galaxy brings `arrivals[row]` to the wide cells. It moves the mean of each by its
    `influence` on its deep `cell`, times that cell's share p(t|c) of the wide one.
    """
    total = wide.abundance @ wide.transfer
    share = sparse.csr_array(wide.transfer * wide.abundance[:, None] / np.maximum(total, 1e-300))
    variance = sums_by(cell, influence**2, len(wide.abundance)) @ share**2
    # One galaxy moves a mean by less than its standard error.
    gap = np.abs(wide.mean_redshift - wide.edges[:, None]).min(axis=0)
    near = np.flatnonzero((gap < _SPREAD * np.sqrt(variance)) & wide.worth.any(axis=1))
    arrivals, share = arrivals.tocsc(), share.tocsc()
    change = np.zeros((len(wide.edges) - 1, len(cell)))
    for c in near:
        brought = arrivals[:, [c]].toarray()[row, 0]
        galaxies = np.flatnonzero(brought)
        pull = influence[galaxies] * share[:, [c]].toarray()[cell[galaxies], 0]
        shares = held_out_shares(
            wide.mean_redshift[c], residual[galaxies], pull, variance[c], wide.edges
        )
        change[:, galaxies] += brought[galaxies] * (
            shares * wide.worth[c].sum() - wide.worth[c, :, None]
        )
    return change


def held_out_injections(
    arrivals: sparse.csr_array, weight: Floats, z: Floats, wide: WideCells
) -> tuple[Floats, Floats]:
    """The same for the injections, whose luck in where they land also sets the wide cells' means.

    Each deep galaxy brings its `arrivals` times its `weight`, and has its cell's mean redshift `z`.
    Returns the (bin, deep galaxy) change of membership, and each wide cell's effective number of
    deep galaxies.
    """
    pairs, n_cells = arrivals.tocoo(), arrivals.shape[1]
    galaxy, c, brought = pairs.row, pairs.col, pairs.data * weight[pairs.row]
    residual, influence = influences(c, z[galaxy], brought)
    variance = sums_by(c, influence**2)[c]
    shares = held_out_shares(wide.mean_redshift[c], residual, influence, variance, wide.edges)
    moved = pairs.data * (shares * wide.worth.sum(axis=1)[c] - wide.worth[c].T)
    total, squares = (sums_by(c, brought**power, n_cells) for power in (1, 2))
    change = np.array([sums_by(galaxy, row, len(weight)) for row in moved])
    return change, total**2 / np.maximum(squares, 1e-300)
