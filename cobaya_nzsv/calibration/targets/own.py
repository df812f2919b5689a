"""The redshift galaxies as their own target, as in the paper. They must be a fair sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.arrays import Floats, Ints, sums_by
from ...core.errors import InputError
from ...core.ranks import Ranks
from ...phenotypes.grouping import cell_means
from ...phenotypes.pooling import colour_points, grid_points
from ..balancing.members import TargetRows
from ..cells import Cells
from ..steps.cautions import about_partial_weights
from ..steps.inputs import Placed
from ..steps.pools import Pools, pool_of_cells, with_empty_cells
from ..steps.weighting import Weighting
from ..stored.archive import Archive
from ..stored.samples import Calibrators, RedshiftSample, Samples
from . import Regions, Target, TargetSettings, Weighed, pool_weighting

_SEVERAL_SAMPLES = (
    "with no deep sample, the redshift samples are pooled, so each must be a fair sample of the "
    "same galaxies. If one is brighter, add a 'deep' catalogue."
)
_NO_SOURCES = (
    "with no lensing sample, the redshift galaxies are not reweighted, so they must be a fair "
    "sample of the sources in each bin of photo-z. Real spectra are not: name the sources under "
    "'lensing'."
)


@dataclass(frozen=True, eq=False)
class OwnTarget(Target):
    """Each cell is a unit, and keeps the weight that it has."""

    unit: Ints
    abundance = None

    def weigh_again(
        self, own: RedshiftSample, held_out: RedshiftSample, cells: Cells, n_bins: int
    ) -> Weighed:
        return _weigh((own,), cells, len(self.unit), n_bins)

    def regions(self, samples: Samples, cells: Cells, n_bins: int) -> Regions:
        pool = _weigh(samples, cells, len(self.unit), n_bins).pools.pool
        galaxies = Calibrators(samples)
        abundance = galaxies.tally.summed(pool[galaxies.cell], len(pool))
        return Regions(pool, abundance, np.zeros(len(pool)))

    def unexplained(self, effect: Floats, held_out: RedshiftSample) -> Floats:
        return effect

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
        samples, main = tuple(s.redshift_sample() for s in spectra), parent.settings.catalogue
        weighed = _weigh(samples, cells, main.n_layers * cells.som.n_cells, n_bins)
        cautions = about_partial_weights(spectra) + [_SEVERAL_SAMPLES] * (len(spectra) > 1)
        return replace(
            weighed, cautions=cautions + [_NO_SOURCES] * bool(main.photo_z or main.classifier)
        )


class _OwnWeighting(Weighting):
    """The target's rows are those of the main catalogue, which a wide survey's injections name."""

    def abundance(self) -> Floats:
        return sums_by(self.pool, self.weight, self.n_pools)

    def with_moved(self, rows: slice, pool: Ints) -> Self:
        moved = super().with_moved(rows, pool)
        return replace(moved, target_pool=moved.pool[: len(self.target_pool)])

    def success_rate(self, weights: Floats, rate: Floats, kept: Floats) -> Floats:
        """Each calibrator stands for 1/kept targets."""
        return weights @ (rate / kept) / (weights @ (1 / kept))


def _weigh(samples: Samples, cells: Cells, n_phenotypes: int, n_bins: int) -> Weighed:
    som, galaxies, main = cells.som, Calibrators(samples), samples[0]
    redshifts = galaxies.tally.summed(galaxies.cell, n_phenotypes).effective
    by_layer = redshifts.reshape(-1, som.n_cells)
    # Pools only choose the bins. The grid serves for that, and gives the same bins where the cells
    # come back as a user's own.
    on_grid = som.reference_band is None and min(som.shape) > 1
    points = grid_points(som) if on_grid else colour_points(som)
    pool = np.empty(n_phenotypes, int)
    for layer, own in enumerate(by_layer):
        if not own.any():
            raise InputError(
                f"tomography: bin {layer + 1} has no redshifts. Check 'column' and 'edges'."
            )
        found, _ = pool_of_cells(points, np.flatnonzero(own), own, None, n_bins // len(by_layer))
        found, start = with_empty_cells(found, cells), layer * som.n_cells
        pool[start : start + som.n_cells] = np.where(found >= 0, start + found, -1)

    weighting = pool_weighting(samples, pool, main.cell, main.weight, _OwnWeighting)
    number = sums_by(pool[main.cell], np.ones(len(main.cell)), len(pool))
    mean_redshift = cell_means(weighting.pool, galaxies.z, galaxies.weight, len(pool))
    pools = Pools(pool, weighting.abundance(), number, mean_redshift)
    target, rows = OwnTarget(np.arange(len(pool))), TargetRows(pool[main.cell], main.weight)
    return Weighed(target, samples, samples[:1], pools, weighting, rows, galaxies.weight)
