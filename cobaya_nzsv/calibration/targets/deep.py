"""A deep sample: many more galaxies in the same bands, which stand for the whole sky."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...catalogues.catalogue import Measured
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.errors import InputError
from ...core.ranks import Ranks
from ...phenotypes.grouping import cell_means
from ...phenotypes.pooling import colour_points
from ...resampling.counts import DeepCounts
from ...resampling.gamma import ratio
from ...resampling.layout import Tally
from ..balancing.members import TargetRows
from ..cells import Cells
from ..steps.cautions import LARGE_SHARE_LOST, about_partial_weights
from ..steps.inputs import Placed, SampleSettings
from ..steps.pools import Pools, pool_of_cells
from ..stored.archive import Archive
from ..stored.samples import Calibrators, RedshiftSample, Samples, photometry_of, reweighted
from . import (
    NO_NOISE,
    Regions,
    Target,
    TargetSettings,
    Weighed,
    load_abundance,
    pool_weighting,
    store_abundance,
)

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DeepTarget(Target):
    """Each pool has the deep sample's weight, with that sample's shot noise and sample variance.

    `weight` is that of each cell by itself.
    """

    unit: Ints
    abundance: DeepCounts
    weight: Floats

    def weigh_again(
        self, own: RedshiftSample, held_out: RedshiftSample, cells: Cells, n_bins: int
    ) -> Weighed:
        measured = photometry_of((held_out,), len(cells.som.features))
        deep = _DeepGalaxies(held_out.cell, held_out.weight, measured, own.field, exact=True)
        return _weigh((own,), deep, cells, n_bins, "nearest")

    def regions(self, samples: Samples, cells: Cells, n_bins: int) -> Regions:
        abundance = Tally(self.abundance.weight, self.abundance.squared_weight)
        return Regions(self.unit, abundance, self.weight)

    def store(self, archive: Archive) -> None:
        store_abundance(archive, self.unit, self.abundance, self.weight)

    @classmethod
    def load(cls, archive: Archive) -> Self:
        return cls(*load_abundance(archive))


@dataclass(frozen=True)
class DeepSettings(TargetSettings):
    """`rule` says what becomes of galaxies in cells without redshifts."""

    sample: SampleSettings
    rule: str

    @property
    def samples(self) -> tuple[SampleSettings, ...]:
        return (self.sample,)

    def weigh(
        self, spectra: Sequence[Placed], parent: Placed, cells: Cells, n_bins: int, ranks: Ranks
    ) -> Weighed:
        samples = tuple(source.redshift_sample(with_photometry=True) for source in spectra)
        galaxies = parent.galaxies
        deep = _DeepGalaxies(parent.cell, galaxies.weight, galaxies.measured, parent.field)
        if cells.is_unordered:
            samples = _weighted_by_cell(samples, deep, cells.som.n_cells)
        weighed = _weigh(samples, deep, cells, n_bins, self.rule)
        cautions = [*about_partial_weights([*spectra, parent]), *weighed.cautions]
        return replace(weighed, cautions=cautions, ledgers=(parent.ledger,))


@dataclass(frozen=True, eq=False)
class _DeepGalaxies:
    """`exact` says that the n(z) is that of these very galaxies."""

    cell: Ints
    weight: Floats
    measured: Measured
    field: int
    exact: bool = False


def _weighted_by_cell(samples: Samples, deep: _DeepGalaxies, n_cells: int) -> Samples:
    """Give each cell its deep abundance already, for pools whose cells need not be alike."""
    galaxies = Calibrators(samples)
    wanted = sums_by(deep.cell, deep.weight, n_cells)
    present = sums_by(galaxies.cell, galaxies.weight, n_cells)
    return reweighted(samples, ratio(wanted, present)[galaxies.cell])


def _weigh(samples: Samples, deep: _DeepGalaxies, cells: Cells, n_bins: int, rule: str) -> Weighed:
    galaxies, n_cells = Calibrators(samples), cells.som.n_cells
    redshifts = galaxies.tally.summed(galaxies.cell, n_cells).effective
    deep_weight = sums_by(deep.cell, deep.weight, n_cells)
    used = redshifts > 0
    if rule != "drop":
        used |= (deep_weight > 0) | cells.knows_empty_cells
    points = colour_points(cells.som)
    pool, missed = pool_of_cells(points, np.flatnonzero(used), redshifts, deep_weight, n_bins)

    lacking = redshifts[deep.cell] == 0
    cautions = _about_lacking(deep.weight, lacking, missed[deep.cell], rule)
    if rule == "nearest" and cells.is_unordered:
        cautions += _about_unordered(np.average(lacking, weights=deep.weight))

    weighting = pool_weighting(samples, pool, deep.cell, deep.weight)
    number, weight, squares = (
        sums_by(weighting.target_pool, deep.weight**power, n_cells) for power in range(3)
    )
    mean_redshift = cell_means(weighting.pool, galaxies.z, galaxies.weight, n_cells)
    noise = NO_NOISE if deep.exact else 1
    abundance = DeepCounts(weight, noise * squares, deep.field, pooled=True)
    target = DeepTarget(pool, abundance, deep_weight)
    pools = Pools(pool, weight, number, mean_redshift)
    rows = TargetRows(weighting.target_pool, deep.weight, deep.measured, float(deep.exact))
    return Weighed(target, samples, samples, pools, weighting, rows, galaxies.weight, cautions)


def _about_lacking(weight: Floats, lacking: Bools, missed: Bools, rule: str) -> list[str]:
    """The deep galaxies in cells without redshifts, and in regions that those all but miss.

    An empty cell among like ones with redshifts is chance, which the pool's error covers.
    """
    share, missed_share = (np.average(rows, weights=weight) for rows in (lacking, missed))
    fact = f"{lacking.sum():,} deep galaxies ({share:.2%} by weight) lie in cells without redshifts"
    if lacking.any() and rule == "stop":
        raise InputError(
            f"{fact}. Use a smaller SOM, or set 'cells_without_redshifts' to 'nearest' or 'drop'."
        )
    if lacking.any() and rule == "drop":
        return [f"{fact}. They are left out of the n(z): leave them out of the shear sample too."]
    if missed_share > LARGE_SHARE_LOST:
        return [
            f"{fact}, and {missed_share:.1%} in regions of colour that the redshifts all but miss. "
            "They take the redshifts of the nearest colours, and that guess is not in the error "
            "bars. Add redshifts there, or cut those galaxies from the deep and shear samples."
        ]
    if lacking.any():
        log.info("%s. They share those of their pools.", fact)
    return []


def _about_unordered(share: float) -> list[str]:
    """`share` is that of the deep sample in cells without redshifts."""
    if share <= LARGE_SHARE_LOST:
        return []
    return [
        f"{share:.1%} of the deep sample lies in cells without redshifts, and takes those of the "
        "cells that are next in number. If those are not alike, name the photometry beside 'cell', "
        "or set 'cells_without_redshifts: drop'."
    ]
