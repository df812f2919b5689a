"""A calibration's n(z) as a function of where its galaxies lie, with its cells and bins held.

The sources of error move galaxies, and ask it what becomes of n(z).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...catalogues.catalogue import Catalogue
from ...core.arrays import Floats, Ints, sums_by
from ...resampling.gamma import ratio


class Shares(ABC):
    """How a binning shares the calibrators among the tomographic bins."""

    #: Whether the target's galaxies are themselves the lensing sample, whose pools set their bins.
    sorts_target = True

    @abstractmethod
    def of(self, weighting: "Weighting") -> Floats:
        """(bin, calibrator)."""

    def layers_after(self, galaxies: Catalogue, flux: Floats) -> Ints:
        """The bins of photo-z that these galaxies would be in with other fluxes, or −1."""
        return galaxies.layer

    def noise_modes(self, weighting: "Weighting") -> Iterator[Floats]:
        """(bin, z) changes of the histograms, from any shot noise of the shares themselves."""
        return iter(())

    def offset_modes(self, weighting: "Weighting") -> Iterator[Floats]:
        """The same from the zero points of any catalogues that the binning has."""
        return iter(())


@dataclass(frozen=True, eq=False)
class PoolShares(Shares):
    """A calibrator has the (bin, pool) `membership` of its pool."""

    membership: Floats

    def of(self, weighting: "Weighting") -> Floats:
        return self.membership[:, weighting.pool]


@dataclass(frozen=True, eq=False)
class Weighting:
    """The calibrators of all samples, and the rows of the target. A pool of −1 leaves one out.

    Calibrator i of the pool t has, in the bin b, the weight  s_bi w_i A_t / Σ_{j in t} w_j,  where
    A_t is the target's weight in the pool and s are the `shares`.
    """

    n_pools: int
    z_bin: Ints
    weight: Floats
    pool: Ints
    target_pool: Ints
    target_weight: Floats
    shares: Shares
    n_z: int = 0

    def abundance(self) -> Floats:
        """A_t."""
        return sums_by(self.target_pool, self.target_weight, self.n_pools)

    def weights_for(self, abundance: Floats) -> Floats:
        """The calibrators' weights, scaled to add up to this in each pool."""
        own = sums_by(self.pool, self.weight, self.n_pools)
        return self.weight * ratio(abundance, own)[self.pool] * (self.pool >= 0)

    def galaxy_weights(self) -> Floats:
        """(bin, calibrator)."""
        return self.shares.of(self) * self.weights_for(self.abundance())

    def histograms(self, weights: Floats | None = None) -> Floats:
        """(bin, z), not normalised."""
        weights = self.galaxy_weights() if weights is None else weights
        return np.array([sums_by(self.z_bin, row, self.n_z) for row in weights])

    def with_moved(self, rows: slice, pool: Ints) -> Self:
        """With the calibrators of one sample in other pools."""
        moved = self.pool.copy()
        moved[rows] = pool
        return replace(self, pool=moved)

    def success_rate(self, weights: Floats, rate: Floats, kept: Floats) -> Floats:
        """Each bin's, from normalised `weights` and the `rate` in each calibrator's pool.

        `kept` is the share of that pool's targets which are calibrators.
        """
        return weights @ rate
