"""A calibration's n(z) as a function of where its galaxies lie, with its SOMs and bins held."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.arrays import Floats, Ints, sums_by
from ...phenotypes.transfer import relative_to_cell
from ...resampling.gamma import ratio


@dataclass(frozen=True, eq=False)
class Transfer:
    """From the deep galaxies to the bins of a wide survey.

    Attributes
    ----------
    arrivals
        (deep galaxy, wide cell): the mean weight that one of its injections brings.
    injections
        How many each deep galaxy has.
    wanted
        (wide cell, bin): the wide sample's weight, where the cell is in the bin.
    row
        Each redshift galaxy's row in the deep sample, or −1 if it has no injections there.
    """

    arrivals: sparse.csr_array
    injections: Floats
    wanted: Floats
    row: Ints


@dataclass(frozen=True, eq=False)
class Estimator:
    """The redshift galaxies of all samples, and the deep ones. A `pool` of −1 leaves one out.

    Attributes
    ----------
    deep_pool, deep_weight
        Of the deep sample, or else of the main catalogue.
    reweighted
        Whether the deep sample sets the pools' abundances.
    membership
        (bin, pool), where there is no `transfer`.
    """

    n_z: int
    z_bin: Ints
    weight: Floats
    pool: Ints
    deep_pool: Ints
    deep_weight: Floats
    reweighted: bool
    membership: Floats
    transfer: Transfer | None

    def galaxy_weights(self, luck: Floats | float = 1.0) -> Floats:
        """(bin, redshift galaxy). `luck` multiplies each deep galaxy's arrivals."""
        n_pools, pool = self.membership.shape[1], np.maximum(self.pool, 0)
        weight = self.weight * (self.pool >= 0)
        abundance = own = sums_by(pool, weight, n_pools)
        if self.reweighted:
            abundance = sums_by(self.deep_pool, self.deep_weight, n_pools)
            weight = weight * ratio(abundance, own)[pool]
        if (transfer := self.transfer) is None:
            return self.membership[:, pool] * weight
        injected = sums_by(self.deep_pool, transfer.injections, n_pools)[self.deep_pool]
        share = ratio(transfer.injections, injected) * (self.deep_pool >= 0)
        arriving = (abundance[self.deep_pool] * share * luck) @ transfer.arrivals
        each = (transfer.arrivals @ ratio(transfer.wanted, arriving[:, None])).T * luck
        membership = np.array([sums_by(self.deep_pool, share * row, n_pools) for row in each])
        followed = np.where(transfer.row >= 0, each[:, transfer.row], np.nan)
        return membership[:, pool] * relative_to_cell(followed, pool, self.weight) * weight

    def histograms(self, weights: Floats | None = None) -> Floats:
        """(bin, z), not normalised."""
        weights = self.galaxy_weights() if weights is None else weights
        return np.array([sums_by(self.z_bin, row, self.n_z) for row in weights])
