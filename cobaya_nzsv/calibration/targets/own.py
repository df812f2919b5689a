"""The redshift galaxies as their own target, as in the paper. They must be a fair sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.arrays import Floats, Ints, sums_by
from ...core.ranks import Ranks
from ...phenotypes.grouping import cell_means
from ...phenotypes.pooling import colour_points, grid_points
from ..archive import Archive
from ..cautions import about_partial_weights
from ..cells import Cells
from ..inputs import Placed
from ..pools import Pools, pool_of_cells, with_empty_cells
from ..samples import Calibrators, RedshiftSample, Samples
from ..weighting import Weighting
from . import Target, TargetSettings, Weighed, pool_weighting

_SEVERAL_SAMPLES = (
    "with no deep sample, the redshift samples are pooled, so each must be a fair sample of the "
    "same galaxies. If one is brighter, add a 'deep' catalogue."
)


@dataclass(frozen=True, eq=False)
class OwnTarget(Target):
    """Each cell is a unit, and keeps the weight that it has."""

    unit: Ints
    abundance = None

    def weigh_again(
        self, own: RedshiftSample, held_out: RedshiftSample, cells: Cells, n_bins: int
    ) -> Weighed:
        return _weigh((own,), cells, n_bins)

    def regions(self) -> None:
        return None

    def store(self, archive: Archive) -> None:
        archive.settings["deep_field"] = None

    @classmethod
    def load(cls, archive: Archive) -> Self:
        return cls(np.arange(len(archive.tables["CELLS"]["SUPERPHENOTYPE"])))


class OwnSettings(TargetSettings):
    samples = ()

    def weigh(
        self, spectra: Sequence[Placed], parent: Placed, cells: Cells, n_bins: int, ranks: Ranks
    ) -> Weighed:
        weighed = _weigh(tuple(source.redshift_sample() for source in spectra), cells, n_bins)
        cautions = about_partial_weights(spectra) + [_SEVERAL_SAMPLES] * (len(spectra) > 1)
        return replace(weighed, cautions=cautions)


class _OwnWeighting(Weighting):
    """The target's rows are those of the main catalogue, which a wide survey's injections name."""

    def abundance(self) -> Floats:
        return sums_by(self.pool, self.weight, self.n_pools)

    def with_moved(self, rows: slice, pool: Ints) -> Self:
        moved = super().with_moved(rows, pool)
        return replace(moved, target_pool=moved.pool[: len(self.target_pool)])

    def success_rate(self, weights: Floats, rate: Floats) -> Floats:
        """Each redshift stands for 1/rate targets."""
        return 1 / (weights @ (1 / rate))


def _weigh(samples: Samples, cells: Cells, n_bins: int) -> Weighed:
    som, galaxies, main = cells.som, Calibrators(samples), samples[0]
    redshifts = galaxies.tally.summed(galaxies.cell, som.n_cells).effective
    # Pools only choose the bins. The grid serves for that, and gives the same bins where the cells
    # come back as a user's own.
    on_grid = som.reference_band is None and min(som.shape) > 1
    points = grid_points(som) if on_grid else colour_points(som)
    pool, _ = pool_of_cells(points, np.flatnonzero(redshifts), redshifts, None, n_bins)
    pool = with_empty_cells(pool, cells)

    weighting = pool_weighting(samples, pool, main.cell, main.weight, _OwnWeighting)
    number = sums_by(pool[main.cell], np.ones(len(main.cell)), len(pool))
    mean_redshift = cell_means(weighting.pool, galaxies.z, galaxies.weight, len(pool))
    pools = Pools(pool, weighting.abundance(), number, mean_redshift)
    return Weighed(OwnTarget(np.arange(len(pool))), samples, samples[:1], pools, weighting)
