"""The forms: how a deep sample reweights a draw, and what must be held to do so quickly.

Arrays have a column for each realisation. `abundance` is the deep sample's weight in each of
the form's units. A form holds each entry's share of its group, stored as it needs it.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from ..core.compiled import njit
from .cell_sums import CellSums
from .deep import Abundance
from .gamma import label_sums, ratio
from .layout import Tally
from .plan import Plan


class BySuperphenotype:
    """Whole groups are reweighted, so their shares are held already summed into bins."""

    def __init__(self, plan: Plan) -> None:
        layout = self._layout = plan.layout
        #: The unit that each cell belongs to.
        self.unit = plan.counts.superphenotype
        #: The counts that set the shot noise.
        self.entries = layout.entries[layout.observed]
        membership, group = plan.counts.entry_membership(), layout.group[layout.observed]
        n_bins = len(membership)
        self._size = plan.size
        bins, entries = np.nonzero(membership)
        pairs, pair = np.unique(group[entries] * n_bins + bins, return_inverse=True)
        #: The pairs of a group and a bin that share galaxies.
        self._pairs = np.divmod(pairs, n_bins)
        #: How many double-precision numbers are held for each realisation.
        self.held_values = float(len(pairs))
        self._into_bins = sparse.csc_array(
            (membership[bins, entries], (pair, entries)), shape=(len(pairs), len(group))
        )

    @cached_property
    def _held(self) -> Floats:
        return np.empty((len(self._pairs[0]), self._size))

    def hold(self, batch: slice, values: Floats, totals: Floats) -> None:
        """From the entries' noisy weights, and their sums in each group."""
        self._held[:, batch] = ratio(self._into_bins @ values, totals[self._pairs[0]])

    def reweight_groups(self, weights: Floats, deep: Abundance) -> Floats:
        unit, abundance = self._layout.group_superphenotype[: len(weights)], deep.whole()
        totals = label_sums(weights, unit)
        return weights * ratio(abundance[: len(totals)], totals)[unit]

    def reweight_entries(self, values: Floats, deep: Abundance | None, batch: slice) -> Floats:
        return values

    def add_to(self, histograms: Floats, weights: Floats, deep: Abundance | None) -> None:
        """`histograms` is (bin, z, realisation)."""
        _add_by_group(histograms, self._held, weights, self._layout.group_z, *self._pairs)


class ByCell:
    """Each cell is reweighted at every cosmology, so each entry's share is held."""

    def __init__(self, plan: Plan) -> None:
        layout = plan.layout
        self.unit = np.arange(len(plan.counts.superphenotype))
        self._group, self._cell = layout.group[layout.observed], layout.cell[layout.observed]
        self.entries = layout.entries[layout.observed]
        if plan.counts.deep and plan.counts.deep.pooled and not plan.counts.balance:
            self.entries = _with_unknown_scatter(self.entries, self._cell)
        self.held_values = len(self._cell) / 2
        z_bin, membership = layout.z_bin[layout.observed], plan.counts.entry_membership()
        self._sums = CellSums(self._cell, self._group, z_bin, membership, layout.n_z, plan.size)

    def hold(self, batch: slice, values: Floats, totals: Floats) -> None:
        self._sums.hold(batch, ratio(values, totals[self._group]))

    def reweight_groups(self, weights: Floats, deep: Abundance) -> Floats:
        return weights

    def reweight_entries(self, values: Floats, deep: Abundance | None, batch: slice) -> Floats:
        assert deep is not None
        totals = label_sums(values, self._cell)
        return values * ratio(deep.whole(batch)[: len(totals)], totals)[self._cell]

    def add_to(self, histograms: Floats, weights: Floats, deep: Abundance | None) -> None:
        assert deep is not None
        self._sums.add_to(histograms, weights, deep)


def _with_unknown_scatter(entries: Tally, cell: Ints) -> Tally:
    """Counts that give each cell's mean the variance of Student's posterior.

    For n redshifts whose squared residuals have the mean s², that is s²/(n − 3). A Dirichlet
    draw gives s²/(n + 1), so the n galaxies are counted as n − 4.
    """
    number = entries.summed(cell).effective[cell]
    return Tally(
        entries.weight, entries.squared_weight * number / np.maximum(number - 4, number / 2)
    )


@njit(cache=True)
def _add_by_group(
    histograms: Floats, held: Floats, weights: Floats, group_z: Ints, groups: Ints, bins: Ints
) -> None:
    for pair, group in enumerate(groups):
        total, share, weight = histograms[bins[pair], group_z[group]], held[pair], weights[group]
        for r in range(len(total)):
            total[r] += share[r] * weight[r]
