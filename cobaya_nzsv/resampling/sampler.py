"""Realisations of f_zt and of the tomographic n(z), from random numbers drawn once.

Every method is a product of three factors:

1. the weight of each group (source, z, T), where the sample variance enters;
2. each entry's share of its group, which has shot noise only and is held;
3. with a deep sample, a factor that gives each cell or superphenotype the deep abundance.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numba import njit
from scipy import sparse

from ..core.arrays import Floats, Ints, sums_by
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_choice, check_integer
from ..core.limits import MAX_ENSEMBLE_VALUES, MAX_REALISATIONS
from .counts import Counts
from .gamma import label_sums, ratio, shares
from .layout import Layout, label
from .shot_noise import noisy_weights
from .structure import DirichletSteps, LognormalStructure

METHODS = ("bootstrap", "dir", "3sdir", "correlated")
METHODS_WITH_SAMPLE_VARIANCE = ("3sdir", "correlated")
FORMS = ("paper", "des")
_ENTRIES, _STRUCTURE, _DEEP = range(3)  # independent streams of one seed


def catalogue_nz(counts: Counts, form: str | None = None) -> RedshiftDistributions:
    """The n(z) of the counts themselves, reweighted by any deep sample as `Sampler` does."""
    layout = Layout(counts)
    cell, weight = layout.cell[layout.observed], layout.entries.weight[layout.observed]
    if counts.deep:
        unit = counts.superphenotype if form == "paper" else np.arange(len(counts.superphenotype))
        abundance = sums_by(unit, counts.deep.weight)
        weight = weight * abundance[unit[cell]] / sums_by(unit[cell], weight)[unit[cell]]
    z_bin = layout.z_bin[layout.observed]
    histograms = [sums_by(z_bin, row * weight, layout.n_z) for row in counts.entry_membership()]
    return RedshiftDistributions.from_counts(counts.z_edges, np.array(histograms), counts.z)


class Sampler:
    """`size` realisations of a calibration, as a function of its sample variances.

    Parameters
    ----------
    form
        `paper`: a deep sample sets the abundance of superphenotypes, and 3sDir's third step
        pools them. `des`: it sets the abundance of each cell, and the third step is
        conditioned on the superphenotype. The default is `des` with a deep sample.

    The methods take `covariances`: SV(z, z′) of each source, then of the deep sample.
    Bootstrap and Dir ignore them.
    """

    def __init__(
        self, counts: Counts, *, method: str, size: int, seed: int, form: str | None = None
    ) -> None:
        self.counts = counts
        self.method = check_choice(method, METHODS, "method")
        self.form = check_choice(form or ("des" if counts.deep else "paper"), FORMS, "form")
        self.size = check_integer(
            size, "the number of realisations", minimum=1, maximum=MAX_REALISATIONS
        )
        self._seed = check_integer(seed, "seed")
        self.layout = layout = Layout(counts)
        self._by_cell = counts.deep is not None and self.form == "des"
        self._group = layout.group[layout.observed]
        self._cell = layout.cell[layout.observed]
        self._membership = counts.entry_membership()
        held = len(self._cell) / 2 if self._by_cell else 0
        self.check_size(max(held, (len(counts.membership) + 4) * len(layout.group_z)))
        structure_seed = [self._seed, _STRUCTURE]
        if self.method == "3sdir":
            self._steps = DirichletSteps(layout, self.size, structure_seed, counts.minimum_variance)
        elif self.method == "correlated":
            self._lognormal = LognormalStructure(layout, self.size, structure_seed)

    def check_size(self, values_per_realisation: float) -> None:
        """Refuse a job that would hold more numbers than the limit."""
        if values_per_realisation * self.size > MAX_ENSEMBLE_VALUES:
            most = int(MAX_ENSEMBLE_VALUES / values_per_realisation)
            raise InputError(
                f"{self.size} realisations of this calibration would need too much memory. "
                f"Draw at most {most} at a time."
            )

    def nz(self, covariances: Sequence[Floats] = ()) -> RedshiftDistributions:
        """The tomographic n(z) as (realisation, bin, z). One draw feeds all bins."""
        layout, membership = self.layout, self._membership
        weights, abundance = self._group_weights(covariances)
        held = self._held[1]
        histograms = np.zeros((len(membership), layout.n_z, self.size))
        if self._by_cell:
            order = np.argsort(self._cell, kind="stable")
            starts = np.searchsorted(self._cell[order], np.arange(len(abundance) + 1))
            entries = order, starts, self._group, layout.z_bin
            _add_by_cell(histograms, held, weights, abundance, membership, *entries)
        else:
            _add_by_group(histograms, held, weights, layout.group_z)
        counts = histograms.transpose(2, 0, 1)  # realisations stay adjacent in memory, for lensing
        return RedshiftDistributions.from_counts(self.counts.z_edges, counts, self.counts.z)

    def fractions(self, covariances: Sequence[Floats] = ()) -> Iterator[tuple[slice, Floats]]:
        """Batches of the same realisations as `nz`: f_zt as (entry, realisation).

        The entries are those of `counts.sources`, one source after another.
        """
        weights, abundance = self._group_weights(covariances)
        for batch, values, _ in self._noisy_entries():
            values *= ratio(weights[:, batch], label_sums(values, self._group))[self._group]
            if self._by_cell:
                totals = label_sums(values, self._cell)
                values *= ratio(abundance[: len(totals), batch], totals)[self._cell]
            yield batch, values / values.sum(axis=0)

    def _noisy_entries(self) -> Iterator[tuple[slice, Floats, Floats]]:
        entries, seed = self.layout.entries[self.layout.observed], [self._seed, _ENTRIES]
        bootstrap = self.method == "bootstrap"
        return noisy_weights(entries, self._group, self.size, seed, bootstrap=bootstrap)

    @cached_property
    def _held(self) -> tuple[Floats, Floats]:
        """Each group's ln weight with shot noise alone, and how that weight is shared.

        The shares are (group, bin, realisation), or (entry, realisation) where each cell
        is reweighted at every cosmology.
        """
        n_groups, n_bins = self.layout.observed_groups.stop, len(self.counts.membership)
        ln_totals = np.empty((n_groups, self.size))
        if self._by_cell:
            held: Floats = np.empty((len(self._cell), self.size), np.float32)
        else:
            held = np.empty((n_groups, n_bins, self.size))
            bins, entries = np.nonzero(self._membership)
            into_bins = sparse.csc_array(
                (
                    self._membership[bins, entries],
                    (self._group[entries] * n_bins + bins, entries),
                ),
                shape=(n_groups * n_bins, len(self._cell)),
            )
        for batch, values, ln_unit in self._noisy_entries():
            totals = label_sums(values, self._group)
            with np.errstate(divide="ignore"):
                ln_totals[:, batch] = np.log(totals) + ln_unit
            if self._by_cell:
                held[:, batch] = ratio(values, totals[self._group])
            else:
                binned = (into_bins @ values).reshape(n_groups, n_bins, -1)
                held[..., batch] = ratio(binned, totals[:, None])
        return ln_totals, held

    def _group_weights(self, covariances: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The (group, realisation) weights of the redshift sources, and the deep abundances."""
        layout, observed = self.layout, self.layout.observed_groups
        deep = slice(observed.stop, None)
        if self.method == "3sdir":
            shot_noise = np.ones(layout.n_samples)
            shot_noise[-1] = not self._by_cell
            drawn = self._steps.weights(covariances, shot_noise)
            weights, deep_density = drawn[observed], drawn[deep] / layout.groups.weight[deep, None]
        else:
            ln_density: Floats = np.zeros((len(layout.group_z), 1))
            if self.method == "correlated":
                ln_density = self._lognormal.ln_density(covariances)
            weights = shares(self._held[0] + ln_density[observed], np.zeros(observed.stop, int))
            deep_density = np.exp(ln_density[deep])

        abundance: Floats = np.empty((0, self.size))
        if self.counts.deep:
            spread, noisy = self._deep
            abundance = (spread @ deep_density) * noisy
            if not self._by_cell:
                superphenotype = layout.group_superphenotype[observed]
                totals = label_sums(weights, superphenotype)
                weights = weights * ratio(abundance[: len(totals)], totals)[superphenotype]
        if self.method == "3sdir" and self.form == "paper":
            redshift, third_step = self._pooled_third_step
            weights = label_sums(weights, redshift)[redshift] * third_step
        return weights, abundance

    @cached_property
    def _pooled_third_step(self) -> tuple[Ints, Floats]:
        """Labels of (source, z), and each group's share of them: Dir(M_zt) summed within T."""
        observed = self.layout.observed_groups
        redshift = label(self.layout.group_sample[observed], self.layout.group_z[observed])[0]
        return redshift, shares(self._held[0], redshift)

    @cached_property
    def _deep(self) -> tuple[sparse.csr_array, Floats]:
        """p(deep group | unit) and each unit's noisy weight, a unit being a cell or a T."""
        layout, superphenotype = self.layout, self.counts.superphenotype
        rows = slice(layout.observed.stop, None)
        unit = layout.cell[rows] if self._by_cell else superphenotype[layout.cell[rows]]
        n_units = len(superphenotype) if self._by_cell else superphenotype.max() + 1
        tally = layout.entries[rows].summed(unit, n_units)
        group = layout.group[rows] - layout.observed_groups.stop
        chance = layout.entries.weight[rows] / tally.weight[unit]
        spread = sparse.csr_array((chance, (unit, group)), shape=(n_units, group.max() + 1))
        if self.method == "3sdir" and not self._by_cell:  # its first step has the shot noise
            return spread, tally.weight[:, None]
        noisy, filled = np.zeros((n_units, self.size)), np.flatnonzero(tally.weight)
        for batch, values, _ in noisy_weights(
            tally[filled],
            np.zeros(len(filled), int),
            self.size,
            [self._seed, _DEEP],
            bootstrap=self.method == "bootstrap",
        ):
            noisy[filled, batch] = values
        return spread, noisy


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
