"""Realisations of f_zt and of the tomographic n(z), from random numbers drawn once.

Every method is a product of three factors:

1. the weight of each group (source, z, T), where the sample variance enters (`methods`);
2. each entry's share of its group, which has shot noise only and is held;
3. with a deep sample, a factor that gives each cell or superphenotype the deep abundance
   (`forms`).

With a balance, `balanced_draws` then sets each realisation's mean and width.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from ..core.arrays import Floats, sums_by
from ..core.compiled import njit
from ..core.distributions import RedshiftDistributions, check_filled
from ..core.errors import InputError, check_choice, check_integer
from ..core.limits import MAX_ENSEMBLE_VALUES, MAX_REALISATIONS
from .balanced_draws import BalancedDraws
from .counts import Counts
from .deep import Abundance, DeepAbundance
from .forms import ByCell, BySuperphenotype
from .gamma import label_sums, ratio
from .layout import Layout
from .methods import METHODS, Drawn
from .moments import moments_of, move_moments, set_moments
from .plan import ENTRIES, SYSTEMATICS, Plan
from .shot_noise import noisy_weights
from .smoothing import Smoother
from .structure import has_thin_bins, slice_means
from .systematics import Displacement
from .ties import UNTIED, Ties

DEFAULT_METHOD = "3sdir"
METHODS_WITH_SAMPLE_VARIANCE = ("3sdir", "correlated")
FORMS = ("paper", "des")


def catalogue_nz(counts: Counts, form: str | None = None) -> RedshiftDistributions:
    """The n(z) of the counts, with any deep sample and known shift applied as `Sampler` does."""
    nz, systematics = counted_nz(counts, form), counts.in_form(form).systematics
    if systematics is None or not systematics.mean_shift.any():
        return nz
    return nz.from_counts(nz.z_edges, systematics.known_part().realised(nz, 1, [])[0], nz.z)


def counted_nz(counts: Counts, form: str | None = None) -> RedshiftDistributions:
    """The same before any shift."""
    layout = Layout(counts)
    z_bin, weights = layout.z_bin[layout.observed], _entry_weights(counts, layout, form)
    histograms = np.array([sums_by(z_bin, row, layout.n_z) for row in weights])
    if counts.smooth:
        smoother = Smoother(histograms, counts.z_edges, counts.z_middles)
        histograms = smoother(histograms[..., None])[..., 0]
    return RedshiftDistributions.from_counts(counts.z_edges, histograms, counts.z)


def _entry_weights(counts: Counts, layout: Layout, form: str | None) -> Floats:
    """(bin, entry), without noise."""
    cell, weight = layout.cell[layout.observed], layout.entries.weight[layout.observed]
    if counts.deep:
        unit = counts.superphenotype if form == "paper" else np.arange(len(counts.superphenotype))
        abundance = sums_by(unit, counts.deep.weight)
        weight = weight * abundance[unit[cell]] / sums_by(unit[cell], weight)[unit[cell]]
    return counts.in_form(form).entry_membership() * weight


class Sampler:
    """`size` realisations of a calibration, as a function of its sample variances.

    Parameters
    ----------
    form
        `paper`: a deep sample sets the abundance of superphenotypes, and 3sDir's third step
        pools them. `des`: it sets the abundance of each cell, and the third step is
        conditioned on the superphenotype. It also has any balance, and is the default with
        either.
    ties
        The random numbers that it shares with the samplers of other calibrations.

    The methods take `covariances`: SV(z, z′) of each source, then of the deep sample.
    Bootstrap and Dir ignore them.
    """

    def __init__(
        self,
        counts: Counts,
        *,
        method: str,
        size: int,
        seed: int,
        form: str | None = None,
        ties: Ties = UNTIED,
    ) -> None:
        self.method = check_choice(method, METHODS, "method")
        self.form = check_choice(form or counts.default_form, FORMS, "form")
        self.counts = counts = counts.in_form(self.form)
        self.size = check_integer(
            size, "the number of realisations", minimum=1, maximum=MAX_REALISATIONS
        )
        self.layout = layout = Layout(counts, by_colour=METHODS[self.method].by_colour)
        seed = check_integer(seed, "seed")
        self._plan = plan = Plan(counts, layout, self.form, self.size, seed, ties)
        self._group = layout.group[layout.observed]
        self._form = ByCell(plan) if plan.by_cell else BySuperphenotype(plan)
        # Several arrays of each of these sizes are alive at once.
        by_group = (len(counts.membership) + 4) * len(layout.group_z)
        by_redshift = 3 * (len(counts.membership) + layout.n_samples) * layout.n_z
        self.check_size(max(self._form.held_values, by_group, by_redshift))
        self._method = METHODS[self.method](plan)
        self._balanced, self._smoother = None, None
        if counts.balance:
            weights = _entry_weights(counts, layout, self.form)
            self._balanced = BalancedDraws(plan, weights, self._method.has_factors, self.averaging)
        if counts.smooth:
            central = self._central / self._central.sum(axis=1, keepdims=True)
            self._smoother = Smoother(central, counts.z_edges, counts.z_middles)

    def of(self, counts: Counts) -> "Sampler":
        """One with the same choices and random numbers."""
        method, size, plan = self.method, self.size, self._plan
        return Sampler(
            counts,
            method=method,
            size=size,
            seed=plan.seed,
            form=plan.form,
            ties=plan.ties,
        )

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
        drawn = self._method.weights(covariances, self._ln_noisy)
        histograms, z = self._histograms(drawn), self.counts.z_middles
        if self._balanced:
            self._balanced.apply(histograms, drawn, self._ln_noisy)
        elif self._has_thin_bins and drawn.field is not None:
            averaged = self._method.under(self.averaging @ drawn.field)
            set_moments(histograms, z, *moments_of(self._histograms(averaged), z))
        if self._plan.ties.noise:
            move_moments(histograms, z, self._central_moments[0], self._shared_noise)
        if self._smoother:
            histograms[:] = self._smoother(histograms)
        moved = self.displacement(histograms) if self.displacement else histograms
        edges = self.counts.z_edges
        check_filled(totals := moved.sum(axis=1, keepdims=True), axis=0)
        _scale(moved, 1 / totals[:, 0], 1 / np.diff(edges))
        # The realisations stay adjacent in memory, for lensing.
        return RedshiftDistributions(edges, self.counts.z_middles, moved.transpose(2, 0, 1))

    @property
    def moves_moments(self) -> bool:
        """Whether the means and widths of `nz` are other than those of its `fractions`."""
        is_averaged = self._has_thin_bins and self.method == "correlated"
        return bool(self.counts.balance or self._plan.ties.noise) or is_averaged

    @property
    def _has_thin_bins(self) -> bool:
        return self.counts.grid_independent and has_thin_bins(self.counts.z_edges)

    @cached_property
    def averaging(self) -> Floats:
        """The `slice_means` of the density that the moments see."""
        return slice_means(self.counts.z_edges, self._central)

    @cached_property
    def _central(self) -> Floats:
        """(bin, z) histograms without noise."""
        layout = self.layout
        z_bin, weights = (
            layout.z_bin[layout.observed],
            _entry_weights(self.counts, layout, self.form),
        )
        return np.array([sums_by(z_bin, row, layout.n_z) for row in weights])

    @cached_property
    def _central_moments(self) -> tuple[Floats, Floats]:
        """The mean and the width, as (bin, 1)."""
        return moments_of(self._central[..., None], self.counts.z_middles)[1:]

    @cached_property
    def _shared_noise(self) -> Floats:
        """(moment, bin, realisation): what sharing its galaxies' shot noise adds to the moments."""
        shared, without_field = self._plan.ties.noise, self._method.under(None)
        assert shared is not None
        if self._balanced:
            own = self._balanced.change(without_field, self._ln_noisy)
            return shared.moves(own, is_exact=self.counts.grid_independent)
        _, mean, width = moments_of(self._histograms(without_field), self.counts.z_middles)
        centre, central_width = self._central_moments
        own = np.array([mean - centre, width**2 + (mean - centre) ** 2 - central_width**2])
        return shared.moves(own[:, : len(shared.covariance) // 2], is_exact=False)

    @cached_property
    def displacement(self) -> Displacement | None:
        """What the systematics do to each realisation. Shot-noise methods get the known part."""
        systematics = self.counts.systematics
        if systematics and self.method not in METHODS_WITH_SAMPLE_VARIANCE:
            systematics = systematics.known_part()
        if not (systematics and (systematics.terms or systematics.mean_shift.any())):
            return None
        nz, seed = counted_nz(self.counts, self.form), [self._plan.seed, SYSTEMATICS]
        self.check_size(8 * nz.density.size)
        realised = systematics.realised(nz, self.size, seed, self._plan.ties.mode_seeds)
        # A weight table repeats an unbalanced displacement, and does not store its reach.
        is_steady = self.counts.balance and self.counts.grid_independent
        return Displacement.between(nz.fractions[None], realised, nz.z_edges if is_steady else None)

    def fractions(self, covariances: Sequence[Floats] = ()) -> Iterator[tuple[slice, Floats]]:
        """(entry, realisation) batches of the draws of `nz`, before their moments are moved.

        The entries are those of `counts.sources`, one source after another.
        """
        weights, abundance = self._group_weights(self._method.weights(covariances, self._ln_noisy))
        for batch, values, _ in self._noisy_entries():
            values *= ratio(weights[:, batch], label_sums(values, self._group))[self._group]
            values = self._form.reweight_entries(values, abundance, batch)
            yield batch, values / values.sum(axis=0)

    def _noisy_entries(self) -> Iterator[tuple[slice, Floats, Floats]]:
        seed, bootstrap = [self._plan.seed, ENTRIES], self._method.multinomial
        return noisy_weights(self._form.entries, self._group, self.size, seed, bootstrap=bootstrap)

    @cached_property
    def _ln_noisy(self) -> Floats:
        """Each group's ln weight with shot noise alone. The form is told how that is shared."""
        ln_totals = np.empty((self.layout.observed_groups.stop, self.size))
        for batch, values, ln_factor in self._noisy_entries():
            totals = label_sums(values, self._group)
            with np.errstate(divide="ignore"):
                ln_totals[:, batch] = np.log(totals) + ln_factor
            self._form.hold(batch, values, totals)
        return ln_totals

    @cached_property
    def _deep(self) -> DeepAbundance:
        return DeepAbundance(self._plan, self._form.unit, self._method)

    def _histograms(self, drawn: Drawn) -> Floats:
        """(bin, z, realisation)."""
        histograms = np.zeros((len(self.counts.membership), self.layout.n_z, self.size))
        self._form.add_to(histograms, *self._group_weights(drawn))
        return histograms

    def _group_weights(self, drawn: Drawn) -> tuple[Floats, Abundance | None]:
        """The (group, realisation) weights of the redshift sources, and the deep abundances."""
        weights, abundance = drawn.weights, None
        if self.counts.deep:
            abundance = self._deep(drawn.deep_density)
            weights = self._form.reweight_groups(weights, abundance)
        return self._method.finish(weights, self._ln_noisy), abundance


@njit(cache=True)
def _scale(counts: Floats, by_realisation: Floats, by_redshift: Floats) -> None:
    for b, z in np.ndindex(counts.shape[:2]):
        row, factors, factor = counts[b, z], by_realisation[b], by_redshift[z]
        for r in range(len(row)):
            row[r] *= factors[r] * factor
