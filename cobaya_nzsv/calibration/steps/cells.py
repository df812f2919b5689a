"""What each cell of the SOM holds: its redshifts, and its share of the galaxies."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Bools, Floats, Ints, sums_by
from ...phenotypes.grouping import cell_means, nearest_cells
from ...phenotypes.som import Som
from ...resampling.counts import DeepCounts
from ..data import RedshiftSample, pooled
from .cautions import about_cells_without_redshifts
from .soms import Placed


@dataclass(frozen=True, eq=False)
class Cells:
    """A value for each cell.

    Attributes
    ----------
    stand_in
        The cell whose redshifts it uses, or −1 if it is left out.
    abundance
        Its weight in the deep sample, or else in the redshift samples.
    """

    stand_in: Ints
    abundance: Floats
    mean_redshift: Floats
    deep: DeepCounts | None
    cautions: list[str]


def weigh_cells(
    som: Som, samples: tuple[RedshiftSample, ...], deep: Placed | None, rule: str
) -> Cells:
    """`rule` says what becomes of deep galaxies in cells without redshifts."""
    cell, z, weight = pooled(samples, "z")
    mean_redshift = cell_means(cell, z, weight, som.n_cells)
    abundance = sums_by(cell, weight, som.n_cells)
    stand_in = _stand_ins(som, abundance > 0, rule)
    if deep is None:
        return Cells(stand_in, abundance, mean_redshift, None, [])
    weight = deep.galaxies.weight
    cautions = about_cells_without_redshifts(weight, abundance[deep.cell] == 0, rule)
    sums = [sums_by(stand_in[deep.cell], weight**power, som.n_cells) for power in (1, 2)]
    return Cells(
        stand_in, sums[0], mean_redshift, DeepCounts(sums[0], sums[1], deep.field), cautions
    )


def _stand_ins(som: Som, has_redshifts: Bools, rule: str) -> Ints:
    """For each cell, the cell whose redshifts it uses: itself, the nearest that has any, or −1."""
    stand_in = np.where(has_redshifts, np.arange(len(has_redshifts)), -1)
    if rule != "drop":
        empty, filled = np.flatnonzero(~has_redshifts), np.flatnonzero(has_redshifts)
        stand_in[empty] = nearest_cells(som.features, empty, filled)
    return stand_in
