"""Pooling the SOM's cells, and what each pool holds: its redshifts and its share of galaxies."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Floats, Ints, sums_by
from ...phenotypes.grouping import cell_means, nearest_cells
from ...phenotypes.pooling import colour_points, grid_points, least_redshifts, pool_cells
from ...resampling.counts import DeepCounts
from ...resampling.gamma import ratio
from ...resampling.layout import Tally
from ..data import Classifier, DeepSample, RedshiftSample, joined
from .cautions import about_cells_without_redshifts, about_unordered_cells


@dataclass(frozen=True, eq=False)
class Cells:
    """One cell of each pool stands for it, and holds its abundance and its mean redshift.

    Attributes
    ----------
    pool
        The cell that stands for each cell, or −1 if it is left out.
    abundance
        The weight in the deep sample, or else in the redshift samples.
    number
        That of the galaxies in the deep sample, or else in the main catalogue.
    """

    pool: Ints
    abundance: Floats
    number: Floats
    mean_redshift: Floats
    deep: DeepCounts | None
    cautions: list[str]

    def spread(self, labels: Ints) -> Ints:
        """Each cell's label, from those of the pools."""
        return np.where(self.pool >= 0, labels[self.pool], -1)


def weighted_by_cell(
    samples: tuple[RedshiftSample, ...], deep: DeepSample, n_cells: int
) -> tuple[RedshiftSample, ...]:
    """Give each cell its deep abundance already, for pools whose cells need not be alike."""
    cell, _, weight = joined(samples, "z")
    factor = ratio(sums_by(deep.cell, deep.weight, n_cells), sums_by(cell, weight, n_cells))
    factor = np.maximum(factor / factor[cell].mean(), 1e-9)
    return tuple(replace(sample, weight=sample.weight * factor[sample.cell]) for sample in samples)


def weigh_cells(
    classifier: Classifier,
    samples: tuple[RedshiftSample, ...],
    deep: DeepSample | None,
    n_bins: int,
    rule: str,
) -> Cells:
    """`rule` says what becomes of galaxies in cells without redshifts."""
    som, n_cells = classifier.som, classifier.som.n_cells
    cell, z, weight = joined(samples, "z")
    squares = weight * np.concatenate([sample.weight for sample in samples])
    redshifts = Tally(weight, squares).summed(cell, n_cells).effective
    deep_weight = sums_by(deep.cell, deep.weight, n_cells) if deep else None

    used = np.arange(n_cells) if deep and rule != "drop" else np.flatnonzero(redshifts)
    if classifier.own and deep_weight is not None:  # nothing is known of the other cells
        used = used[(deep_weight + redshifts)[used] > 0]
    # Without a deep sample, pools only choose the bins. The grid serves for that, and gives the
    # same bins where the cells come back as a user's own.
    on_grid = deep is None and som.reference_band is None and min(som.shape) > 1
    labels, missed_cells = pool_cells(
        (grid_points if on_grid else colour_points)(som)[used],
        redshifts[used],
        None if deep_weight is None else deep_weight[used],
        least_redshifts(redshifts.sum(), n_bins),
    )
    pool, missed = np.full(n_cells, -1), np.zeros(n_cells, bool)
    pool[used] = used[np.unique(labels, return_index=True)[1]][labels]
    missed[used] = missed_cells
    if rule != "drop" and not classifier.own:
        empty = np.flatnonzero(pool < 0)
        pool[empty] = pool[nearest_cells(som.features, empty, used)]

    mean_redshift = cell_means(pool[cell], z, weight, n_cells)
    counted = pool[(deep or samples[0]).cell]
    number = sums_by(counted, np.ones(len(counted)), n_cells)
    if deep is None:
        return Cells(pool, sums_by(pool[cell], weight, n_cells), number, mean_redshift, None, [])
    lacking = redshifts[deep.cell] == 0
    cautions = about_cells_without_redshifts(deep.weight, lacking, missed[deep.cell], rule)
    if rule == "nearest" and classifier.is_unordered:
        cautions += about_unordered_cells(np.average(lacking, weights=deep.weight))
    sums = [sums_by(pool[deep.cell], deep.weight**power, n_cells) for power in (1, 2)]
    counts = DeepCounts(sums[0], sums[1], deep.field, pooled=True)
    return Cells(pool, sums[0], number, mean_redshift, counts, cautions)
