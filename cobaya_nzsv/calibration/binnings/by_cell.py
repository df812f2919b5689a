"""Bins that are made of cells: the pools, grouped by their mean redshift."""

import logging
from typing import Self

import numpy as np

from ...core.arrays import Bools, sums_by
from ...phenotypes.held_out import held_out_shares, influences
from ..steps.grouping import Grouping
from ..steps.inputs import Placed
from ..steps.pools import spread
from ..steps.weighting import PoolShares
from ..stored.archive import Archive
from ..stored.samples import Calibrators, RedshiftSample, shared_out
from ..targets import Weighed
from . import Binned, Binning, BinningSettings, HeldOutBins

log = logging.getLogger(__name__)


class CellBinning(Binning):
    def bin_again(
        self, weighed: Weighed, tomography: Grouping, kept: Bools, held_out: RedshiftSample
    ) -> tuple[Binned, HeldOutBins]:
        binned = _bin(weighed, tomography)
        return binned, HeldOutBins(binned.binning.membership[:, held_out.cell])

    def store(self, archive: Archive) -> None:
        archive.settings["wide_map"] = None

    @classmethod
    def load(cls, archive: Archive) -> Self:
        return cls(archive.vectors("CELLS", "MEMBERSHIP"))


class CellBinningSettings(BinningSettings):
    def build(self, weighed: Weighed, parent: Placed) -> Binned:
        return _bin(weighed, self.tomography)


def _bin(weighed: Weighed, tomography: Grouping) -> Binned:
    pools, samples = weighed.pools, weighed.samples
    bins, edges = tomography.tomographic_bins(pools.mean_redshift, pools.abundance)
    if tomography.edges is not None:
        outside = 100 * pools.abundance[bins < 0].sum() / pools.abundance.sum()
        log.info("%.1f%% of the galaxies lie in cells outside the tomographic edges.", outside)
    if np.isfinite(edges).any():
        # The calibrators chose the bins, so each gets those that it would have had otherwise.
        galaxies = Calibrators(samples)
        pool = pools.pool[galaxies.cell]
        residual, influence = influences(pool, galaxies.z, galaxies.weight)
        variance = sums_by(pool, influence**2)[pool]
        shares = held_out_shares(pools.mean_redshift[pool], residual, influence, variance, edges)
        samples = shared_out(samples, membership=shares)
    membership = 1.0 * (spread(bins, pools.pool) == np.arange(tomography.count)[:, None])
    return Binned(CellBinning(membership), samples, PoolShares(membership))
