"""From deep cells to the wide survey's tomographic bins (Buchs et al. 2019; Myles et al. 2021).

With t a deep cell and c a wide one,  n_b(z) ∝ Σ_{c in b} W_c Σ_t p(z|t) p(t|c),  where W_c is
the wide sample's weight in c and p(t|c) ∝ p(c|t) p(t).

Within a deep cell, the galaxies that the wide survey selects for a bin need not have the cell's
redshifts. So p(z|t) is conditioned on the bin, by following each galaxy's own injections.
"""

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints, sums_by


def transfer_function(
    deep_cell: Ints, wide_cell: Ints, weight: Floats, shape: tuple[int, int]
) -> sparse.csr_array:
    """p(c|t) as (deep, wide): the weight that an injection of cell t brings to cell c.

    Every injection is listed. One that was not selected has `wide_cell` −1, and lowers its
    deep cell's share of the wide sample.
    """
    injected = np.bincount(deep_cell, minlength=shape[0])
    seen = wide_cell >= 0
    values = weight[seen] / injected[deep_cell[seen]]
    return sparse.csr_array((values, (deep_cell[seen], wide_cell[seen])), shape=shape)


def wide_cell_means(transfer: sparse.csr_array, abundance: Floats, values: Floats) -> Floats:
    """Σ_t p(t|c) values_t for each wide cell, or NaN where no injection arrived."""
    total = abundance @ transfer
    sums = (abundance * np.nan_to_num(values)) @ transfer
    return np.divide(sums, total, out=np.full(len(total), np.nan), where=total > 0)


def bin_worth(
    transfer: sparse.csr_array, abundance: Floats, wide_weight: Floats, wide_bin: Ints, n_bins: int
) -> Floats:
    """(wide cell, bin): what a unit of injected weight in each wide cell adds to each bin.

    `transfer @ worth` is then the B with n_b(z) ∝ Σ_t f_zt B_tb, and Σ_b,t p(t) B_tb = 1.
    """
    total = abundance / abundance.sum() @ transfer
    ratio = np.divide(wide_weight, total, out=np.zeros(len(total)), where=total > 0)
    in_bin = wide_bin[:, None] == np.arange(n_bins)
    return ratio[:, None] * in_bin / wide_weight[wide_bin >= 0].sum()


def relative_to_cell(membership: Floats, cell: Ints, weight: Floats) -> Floats:
    """(bin, galaxy) memberships over their weighted mean in each cell. A NaN counts as the mean."""
    factors = np.ones(membership.shape)
    for row, factor in zip(membership, factors, strict=True):
        known = np.isfinite(row)
        total = sums_by(cell, np.where(known, row * weight, 0))[cell]
        np.divide(
            row * sums_by(cell, known * weight)[cell], total, factor, where=known & (total > 0)
        )
    return factors
