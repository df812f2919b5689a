"""Pools of like cells, each with enough redshifts to know its own scatter."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...phenotypes.grouping import nearest_cells
from ...phenotypes.pooling import least_redshifts, pool_cells
from ..cells import Cells


@dataclass(frozen=True, eq=False)
class Pools:
    """One phenotype of each pool stands for it, and holds the values of the whole pool.

    Attributes
    ----------
    pool
        The phenotype that stands for each one, or −1 if it is left out.
    abundance, number
        The weight and the number of the target's galaxies.
    """

    pool: Ints
    abundance: Floats
    number: Floats
    mean_redshift: Floats


def spread(labels: Ints, pool: Ints) -> Ints:
    """Each phenotype's label, from those of the pools."""
    return np.where(pool >= 0, labels[pool], -1)


def pool_of_cells(
    points: Floats, used: Ints, redshifts: Floats, target: Floats | None, n_bins: int
) -> tuple[Ints, Bools]:
    """Each cell's pool or −1, and whether it lies in a region that the redshifts all but miss.

    Only the `used` cells are pooled. `redshifts` is each cell's effective number of them, and
    `target` its weight in a sample that sets the abundances.
    """
    least = least_redshifts(redshifts.sum(), n_bins)
    weight = None if target is None else target[used]
    labels, missed_there = pool_cells(points[used], redshifts[used], weight, least)
    first_cell = used[np.unique(labels, return_index=True)[1]]
    pool, missed = np.full(len(points), -1), np.zeros(len(points), bool)
    pool[used], missed[used] = first_cell[labels], missed_there
    return pool, missed


def with_empty_cells(pool: Ints, cells: Cells) -> Ints:
    """Cells that are in no pool join that of the nearest colour, if their own is known."""
    if not cells.knows_empty_cells:
        return pool
    empty, used, filled = np.flatnonzero(pool < 0), np.flatnonzero(pool >= 0), pool.copy()
    filled[empty] = pool[nearest_cells(cells.som.features, empty, used)]
    return filled
