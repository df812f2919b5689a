"""The paper's §6: do a sampler's error bars cover the truth on mock patches?"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Ints, sums_by
from ..core.distributions import RedshiftDistributions
from .counts import Counts, RedshiftCounts
from .gamma import ratio
from .layout import Layout, Tally, label
from .sampler import Sampler, catalogue_nz
from .structure import amplified, lognormal_field


@dataclass(frozen=True, eq=False)
class Coverage:
    """One sampler on many patches. The last of the bins is the whole sample.

    Attributes
    ----------
    mean_pulls, width_pulls
        (patch, bin): (truth − mean of the draws) / their standard deviation.
    drawn_variance, true_variance
        Var(N_z)/N_z of the whole sample: of the draws, averaged over patches, and among patches.
    galaxies
        The true N_z.
    """

    mean_pulls: Floats
    width_pulls: Floats
    drawn_variance: Floats
    true_variance: Floats
    galaxies: Floats


def with_whole_sample(counts: Counts) -> Counts:
    """The same counts, with one more bin that joins all the others."""

    def extended(membership: Floats) -> Floats:
        return np.vstack([membership, membership.sum(axis=0)])

    sources = tuple(
        s if s.membership is None else replace(s, membership=extended(s.membership))
        for s in counts.sources
    )
    systematics = counts.systematics and counts.systematics.with_whole_sample()
    balance = counts.balance and replace(
        counts.balance, membership=extended(counts.balance.membership)
    )
    membership = extended(counts.membership)
    return replace(
        counts, sources=sources, membership=membership, systematics=systematics, balance=balance
    )


def merge_alike_cells(counts: Counts) -> Counts:
    """Join the entries that nothing but their cell tells apart, unless a target needs it.

    Sums of Dirichlet variates are Dirichlet variates, so n(z) keeps its distribution.
    """
    if counts.deep or counts.balance:
        return counts
    cell, membership = np.concatenate([s.cell for s in counts.sources]), counts.entry_membership()
    keys = np.vstack([counts.superphenotype[cell], counts.colour_class[cell], membership])
    _, first, merged = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    ends, sources = np.cumsum([len(source.cell) for source in counts.sources]), []
    for source, kind in zip(counts.sources, np.split(merged, ends[:-1]), strict=True):
        entry, row = label(source.z_bin, kind)
        tally = Tally(source.weight, source.squared_weight).summed(entry)
        sources.append(
            RedshiftCounts(
                source.z_bin[row], kind[row], tally.weight, tally.squared_weight, source.field
            )
        )
    return replace(
        counts,
        sources=tuple(sources),
        superphenotype=counts.superphenotype[cell[first]],
        membership=membership[:, first],
        colours=counts.colours
        and replace(counts.colours, of_cell=counts.colour_class[cell[first]]),
    )


def lognormal_patches(
    counts: Counts, covariances: Sequence[Floats], size: int, rng: np.random.Generator
) -> Floats:
    """1 + Δ_z as (patch, sample, z). Samples in one field share their structure."""
    fields = Layout(counts).sample_field
    deviates = rng.standard_normal((fields.max() + 1, len(counts.z_edges) - 1, size))
    ln_density = [lognormal_field(c, deviates[f]) for c, f in zip(covariances, fields, strict=True)]
    return np.exp(ln_density).transpose(2, 0, 1)


def observe_patch(
    truth: Layout, counts: Counts, density: Floats, variance: Floats, rng: np.random.Generator
) -> Counts:
    """Poisson counts of `counts` in a patch with the (sample, z) relative `density`.

    `variance` is that of the density among patches. A deep galaxy whose cell gets no
    redshift goes to the filled cell nearest in mean redshift.
    """
    place = truth.sample, truth.z_bin
    density = density[place]
    if counts.colours:
        amplitude = counts.colours.amplitude[counts.colour_class[truth.cell], truth.z_bin]
        density = np.exp(amplified(np.log(density), variance[place], amplitude))
    number = rng.poisson(truth.entries.effective * density)
    seen = Tally(number * truth.entries.scale, number * truth.entries.scale**2)
    sources = []
    for i, source in enumerate(counts.sources):
        rows = np.flatnonzero((truth.sample == i) & (number > 0))
        weights, factor = (seen.weight[rows], seen.squared_weight[rows]), source.membership
        if factor is not None:
            factor = factor[:, number[truth.sample == i] > 0]
        sources.append(
            RedshiftCounts(truth.z_bin[rows], truth.cell[rows], *weights, source.field, factor)
        )
    deep = None
    if counts.deep:
        rows = np.flatnonzero(truth.sample == len(sources))
        filled = np.unique(np.concatenate([source.cell for source in sources]))
        stand_in = _nearest_in_redshift(truth, filled)
        cells = seen[rows].summed(stand_in[truth.cell[rows]], len(counts.superphenotype))
        deep = replace(counts.deep, weight=cells.weight, squared_weight=cells.squared_weight)
    return replace(counts, sources=tuple(sources), deep=deep)


def _nearest_in_redshift(truth: Layout, filled: Ints) -> Ints:
    weight = truth.entries.weight
    mean = ratio(sums_by(truth.cell, weight * truth.z_bin), sums_by(truth.cell, weight))
    stand_in = np.arange(len(mean))
    for cell in np.setdiff1d(stand_in, filled):
        stand_in[cell] = filled[np.abs(mean[filled] - mean[cell]).argmin()]
    return stand_in


def coverage(
    counts: Counts,
    covariances: Sequence[Floats],
    patches: Iterable[Floats],
    methods: Sequence[str],
    *,
    draws: int,
    rng: np.random.Generator,
    form: str | None = None,
) -> dict[str, Coverage]:
    """Take `counts` as the truth, observe it in each patch, and draw with each method."""
    counts = merge_alike_cells(
        with_whole_sample(replace(counts, systematics=None, balance=None, smooth=False))
    )
    layout, truth = Layout(counts), catalogue_nz(counts)
    pulls: dict[str, list[Floats]] = {method: [] for method in methods}
    variances: dict[str, list[Floats]] = {method: [] for method in methods}
    estimates: dict[str, list[Floats]] = {method: [] for method in methods}
    for density in patches:
        patch = observe_patch(layout, counts, density, np.diagonal(covariances, 0, 1, 2), rng)
        for method in methods:
            seed = int(rng.integers(2**53))
            drawn = Sampler(patch, method=method, size=draws, seed=seed, form=form).nz(covariances)
            pulls[method].append(_pulls(truth, drawn))
            whole = drawn.fractions[:, -1]
            variances[method].append(ratio(whole.var(axis=0, ddof=1), whole.mean(axis=0)))
            estimates[method].append(whole.mean(axis=0))
    total = layout.entries[layout.observed].effective.sum()
    fractions = truth.fractions[-1]
    return {
        method: Coverage(
            np.array(pulls[method])[:, 0],
            np.array(pulls[method])[:, 1],
            total * np.mean(variances[method], axis=0),
            total * ratio(np.var(estimates[method], axis=0, ddof=1), fractions),
            total * fractions,
        )
        for method in methods
    }


def _pulls(truth: RedshiftDistributions, drawn: RedshiftDistributions) -> Floats:
    true, values = (np.array([nz.mean_redshift, nz.width]) for nz in (truth, drawn))
    return ratio(true - values.mean(axis=1), values.std(axis=1, ddof=1))
