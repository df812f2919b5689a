"""What the samplers start from: weighted counts of galaxies by redshift bin and cell."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.arrays import Bools, Floats, Ints, sums_by


@dataclass(frozen=True, eq=False)
class RedshiftCounts:
    """One source of redshifts, as the occupied entries of the paper's M_zt.

    Attributes
    ----------
    z_bin, cell
        Where each entry lies. No pair appears twice.
    weight, squared_weight
        Σw and Σw² over the entry's galaxies. Without weights both are the count.
    field
        Sources with the same number here see the same large-scale structure.
    bin_factor
        (bin, entry): how much more often than their cell's average an entry's galaxies enter
        each tomographic bin. None stands for 1.
    """

    z_bin: Ints
    cell: Ints
    weight: Floats
    squared_weight: Floats
    field: int = 0
    bin_factor: Floats | None = None

    @classmethod
    def from_galaxies(
        cls,
        z_bin: Ints,
        cell: Ints,
        weight: Floats | None = None,
        *,
        confidence: float = 1.0,
        field: int = 0,
        bin_factor: Floats | None = None,
    ) -> Self:
        """Count galaxies. Each one counts as `confidence` of a galaxy."""
        weight = np.ones(len(cell)) if weight is None else np.asarray(weight, float)
        kept = weight > 0
        stride = int(cell.max()) + 1
        keys, entry = np.unique((z_bin.astype(np.int64) * stride + cell)[kept], return_inverse=True)
        sums = [confidence * sums_by(entry, weight[kept] ** power) for power in (1, 2)]
        if bin_factor is not None:
            weighted = confidence * (bin_factor * weight)[:, kept]
            bin_factor = np.array([sums_by(entry, row) for row in weighted]) / sums[0]
        return cls(keys // stride, keys % stride, sums[0], sums[1], field, bin_factor)

    @classmethod
    def from_table(cls, counts: Floats, *, field: int = 0) -> Self:
        """Take a dense (z, cell) table of unweighted counts, which need not be whole."""
        z_bin, cell = np.nonzero(counts)
        values = np.asarray(counts[z_bin, cell], float)
        return cls(z_bin, cell, values, values, field)


@dataclass(frozen=True, eq=False)
class DeepCounts:
    """A photometric sample without redshifts: Σw and Σw² in each cell, and its field."""

    weight: Floats
    squared_weight: Floats
    field: int = 1


@dataclass(frozen=True, eq=False)
class Counts:
    """All that a draw needs besides the sample variances.

    Attributes
    ----------
    z_edges
        Edges of the redshift bins.
    sources
        The redshift samples.
    superphenotype
        The label T of each cell, from 0. Cells without redshifts may have any label.
    membership
        (tomographic bin, cell): n_b(z) ∝ Σ_t f_zt membership[b, t].
    deep
        Where given, it sets the abundance of the cells. It must be zero in cells that
        have no redshifts.
    minimum_variance
        For each superphenotype, whether 3sDir's second step gives it the least sample
        variance of any redshift bin (the paper's §7.4).
    z
        The redshift of each bin, if not its middle.
    """

    z_edges: Floats
    sources: tuple[RedshiftCounts, ...]
    superphenotype: Ints
    membership: Floats
    deep: DeepCounts | None = None
    minimum_variance: Bools | None = None
    z: Floats | None = None

    def entry_membership(self) -> Floats:
        """(bin, entry) for the entries of all sources, one source after another."""
        return np.hstack(
            [
                self.membership[:, s.cell] * (1 if s.bin_factor is None else s.bin_factor)
                for s in self.sources
            ]
        )
