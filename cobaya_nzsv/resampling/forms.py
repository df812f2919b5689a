"""The forms: how a deep sample reweights a draw, and what must be held to do so quickly.

Arrays have a column for each realisation. `abundance` is the deep sample's weight in each of
the form's units, and `held` is each entry's share of its group, stored as the form needs it.
"""

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from ..core.compiled import njit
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
        self.held_shape: tuple[int, ...] = (layout.observed_groups.stop, n_bins)
        self.held_type: type = np.float64
        bins, entries = np.nonzero(membership)
        self._into_bins = sparse.csc_array(
            (membership[bins, entries], (group[entries] * n_bins + bins, entries)),
            shape=(np.prod(self.held_shape), len(group)),
        )

    def hold(self, values: Floats, totals: Floats) -> Floats:
        """From the entries' noisy weights, and their sums in each group."""
        return ratio((self._into_bins @ values).reshape(*self.held_shape, -1), totals[:, None])

    def reweight_groups(self, weights: Floats, abundance: Floats) -> Floats:
        unit = self._layout.group_superphenotype[: len(weights)]
        totals = label_sums(weights, unit)
        return weights * ratio(abundance[: len(totals)], totals)[unit]

    def reweight_entries(self, values: Floats, abundance: Floats) -> Floats:
        return values

    def add_to(self, histograms: Floats, held: Floats, weights: Floats, abundance: Floats) -> None:
        """`histograms` is (bin, z, realisation)."""
        _add_by_group(histograms, held, weights, self._layout.group_z)


class ByCell:
    """Each cell is reweighted at every cosmology, so each entry's share is held."""

    def __init__(self, plan: Plan) -> None:
        layout = plan.layout
        self.unit = np.arange(len(plan.counts.superphenotype))
        self._group, self._cell = layout.group[layout.observed], layout.cell[layout.observed]
        self.entries = layout.entries[layout.observed]
        if plan.counts.deep and plan.counts.deep.pooled:
            self.entries = _with_unknown_scatter(self.entries, self._cell)
        self.held_shape: tuple[int, ...] = (len(self._cell),)
        self.held_type: type = np.float32
        order = np.argsort(self._cell, kind="stable")
        starts = np.searchsorted(self._cell[order], np.arange(len(self.unit) + 1))
        self._entries = plan.counts.entry_membership(), order, starts, self._group, layout.z_bin

    def hold(self, values: Floats, totals: Floats) -> Floats:
        return ratio(values, totals[self._group])

    def reweight_groups(self, weights: Floats, abundance: Floats) -> Floats:
        return weights

    def reweight_entries(self, values: Floats, abundance: Floats) -> Floats:
        totals = label_sums(values, self._cell)
        return values * ratio(abundance[: len(totals)], totals)[self._cell]

    def add_to(self, histograms: Floats, held: Floats, weights: Floats, abundance: Floats) -> None:
        _add_by_cell(histograms, held, weights, abundance, *self._entries)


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
def _add_by_group(histograms: Floats, held: Floats, weights: Floats, group_z: Ints) -> None:
    for group in range(len(held)):
        for b in range(len(histograms)):
            total, share, weight = histograms[b, group_z[group]], held[group, b], weights[group]
            for r in range(len(total)):
                total[r] += share[r] * weight[r]


@njit(cache=True)
def _add_by_cell(
    histograms: Floats,
    held: Floats,
    weights: Floats,
    abundance: Floats,
    membership: Floats,
    order: Ints,
    starts: Ints,
    group: Ints,
    z_bin: Ints,
) -> None:
    """Add f_zt × (deep abundance of t) / Σ_z f_zt to each bin that holds the entry."""
    factor = np.empty(held.shape[1])
    for cell in range(len(abundance)):
        entries = order[starts[cell] : starts[cell + 1]]
        factor[:] = 0
        for entry in entries:
            share, weight = held[entry], weights[group[entry]]
            for r in range(len(factor)):
                factor[r] += share[r] * weight[r]
        for r in range(len(factor)):
            factor[r] = abundance[cell, r] / factor[r] if factor[r] > 1e-250 else 0.0
        for entry in entries:
            share, weight = held[entry], weights[group[entry]]
            for b in range(len(membership)):
                member, total = membership[b, entry], histograms[b, z_bin[entry]]
                if member > 0:
                    for r in range(len(factor)):
                        total[r] += member * factor[r] * share[r] * weight[r]
