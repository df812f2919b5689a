"""What the samplers start from: weighted counts of galaxies by redshift bin and cell."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..core.arrays import Bools, Floats, Ints, middles, sums_by
from .systematics import Systematics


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
    membership
        (bin, entry): the weight of an entry's galaxies in each tomographic bin. None stands for
        that of their cell.
    """

    z_bin: Ints
    cell: Ints
    weight: Floats
    squared_weight: Floats
    field: int = 0
    membership: Floats | None = None

    @classmethod
    def from_galaxies(
        cls,
        z_bin: Ints,
        cell: Ints,
        weight: Floats | None = None,
        *,
        confidence: float = 1.0,
        field: int = 0,
        membership: Floats | None = None,
    ) -> Self:
        """Count galaxies. Each one counts as `confidence` of a galaxy."""
        weight = np.ones(len(cell)) if weight is None else np.asarray(weight, float)
        kept = weight > 0
        stride = int(cell.max()) + 1
        keys, entry = np.unique((z_bin.astype(np.int64) * stride + cell)[kept], return_inverse=True)
        sums = [confidence * sums_by(entry, weight[kept] ** power) for power in (1, 2)]
        if membership is not None:
            weighted = confidence * (membership * weight)[:, kept]
            membership = np.array([sums_by(entry, row) for row in weighted]) / sums[0]
        return cls(keys // stride, keys % stride, sums[0], sums[1], field, membership)

    @classmethod
    def from_table(cls, counts: Floats, *, field: int = 0) -> Self:
        """Take a dense (z, cell) table of unweighted counts, which need not be whole."""
        z_bin, cell = np.nonzero(counts)
        values = np.asarray(counts[z_bin, cell], float)
        return cls(z_bin, cell, values, values, field)


@dataclass(frozen=True, eq=False)
class DeepCounts:
    """A photometric sample without redshifts: Σw and Σw² in each cell, and its field.

    `pooled` says that the cells are pools, each with enough redshifts to know its own scatter.
    """

    weight: Floats
    squared_weight: Floats
    field: int = 1
    pooled: bool = False


@dataclass(frozen=True, eq=False)
class ColourClasses:
    """Each cell's class, and the (class, z) size of its density contrast over that in SV."""

    of_cell: Ints
    amplitude: Floats


@dataclass(frozen=True, eq=False)
class BalancedCounts:
    """The entries of all sources, once they are balanced to a target within its cells too.

    The two moments of a bin are the means of z − z̄ and of (z − z̄)², about its estimated z̄.

    Attributes
    ----------
    membership
        (bin, entry), in place of the sources' own.
    influence, response
        (moment, bin, entry): its change if an entry's calibrators count twice, and if the target's
        galaxies of that kind do.
    covariance
        That of the moments, in that order, from the shot noise of calibrators and target.
    """

    membership: Floats
    influence: Floats
    response: Floats
    covariance: Floats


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
    colours
        Where given, `correlated` lets each class of cells cluster with its own strength.
    systematics
        Where given, the methods with sample variance add them to n(z).
    balance
        Where given, the form `des` has it.
    smooth
        Whether n(z) has the prior of `smoothing`.
    grid_independent
        Whether the errors of the means and widths are kept from growing on thin redshift bins.
    """

    z_edges: Floats
    sources: tuple[RedshiftCounts, ...]
    superphenotype: Ints
    membership: Floats
    deep: DeepCounts | None = None
    minimum_variance: Bools | None = None
    z: Floats | None = None
    colours: ColourClasses | None = None
    systematics: Systematics | None = None
    balance: BalancedCounts | None = None
    smooth: bool = False
    grid_independent: bool = False

    @property
    def z_middles(self) -> Floats:
        return middles(self.z_edges) if self.z is None else self.z

    @property
    def default_form(self) -> str:
        return "des" if self.deep or self.balance else "paper"

    def in_form(self, form: str | None) -> Self:
        """The paper's form has no balance, and no galaxies but those that were seen."""
        if form != "paper":
            return self
        systematics = self.systematics and self.systematics.without_balance()
        return replace(self, balance=None, systematics=systematics)

    @property
    def colour_class(self) -> Ints:
        return self.colours.of_cell if self.colours else np.zeros(len(self.superphenotype), int)

    def entry_membership(self) -> Floats:
        """(bin, entry) for the entries of all sources, one source after another."""
        if self.balance:
            return self.balance.membership
        return np.hstack(
            [
                self.membership[:, s.cell] if s.membership is None else s.membership
                for s in self.sources
            ]
        )
