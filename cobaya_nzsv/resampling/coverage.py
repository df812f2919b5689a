"""The paper's §6: do a sampler's error bars cover the truth on mock patches?"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Floats, Ints, sums_by
from ..core.distributions import RedshiftDistributions
from .counts import Counts, DeepCounts, RedshiftCounts
from .gamma import ratio
from .layout import Layout, Tally, label
from .sampler import Sampler, catalogue_nz
from .structure import lognormal_field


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
    whole, sources = counts.membership.sum(axis=0), []
    for source in counts.sources:
        if (factor := source.bin_factor) is not None:
            joined = (counts.membership[:, source.cell] * factor).sum(axis=0)
            source = replace(
                source, bin_factor=np.vstack([factor, ratio(joined, whole[source.cell])])
            )
        sources.append(source)
    return replace(counts, sources=tuple(sources), membership=np.vstack([counts.membership, whole]))


def merge_alike_cells(counts: Counts) -> Counts:
    """Join the cells that share a superphenotype and their bins, if nothing else tells them apart.

    Sums of Dirichlet variates are Dirichlet variates, so n(z) keeps its distribution.
    """
    if counts.deep or any(source.bin_factor is not None for source in counts.sources):
        return counts
    keys = np.vstack([counts.superphenotype, counts.membership])
    _, first, merged = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    sources = []
    for source in counts.sources:
        cell = merged[source.cell]
        entry, row = label(source.z_bin, cell)
        tally = Tally(source.weight, source.squared_weight).summed(entry)
        sources.append(
            RedshiftCounts(
                source.z_bin[row], cell[row], tally.weight, tally.squared_weight, source.field
            )
        )
    superphenotype, membership = counts.superphenotype[first], counts.membership[:, first]
    return replace(
        counts, sources=tuple(sources), superphenotype=superphenotype, membership=membership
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
    truth: Layout, counts: Counts, density: Floats, rng: np.random.Generator
) -> Counts:
    """Poisson counts of `counts` in a patch with the (sample, z) relative `density`.

    A deep galaxy whose cell gets no redshift goes to the filled cell nearest in mean redshift.
    """
    number = rng.poisson(truth.entries.effective * density[truth.sample, truth.z_bin])
    seen = Tally(number * truth.entries.scale, number * truth.entries.scale**2)
    sources = []
    for i, source in enumerate(counts.sources):
        rows = np.flatnonzero((truth.sample == i) & (number > 0))
        weights, factor = (seen.weight[rows], seen.squared_weight[rows]), source.bin_factor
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
        deep = DeepCounts(cells.weight, cells.squared_weight, counts.deep.field)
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
    counts = merge_alike_cells(with_whole_sample(counts))
    layout, truth = Layout(counts), catalogue_nz(counts)
    pulls: dict[str, list[Floats]] = {method: [] for method in methods}
    variances: dict[str, list[Floats]] = {method: [] for method in methods}
    estimates: dict[str, list[Floats]] = {method: [] for method in methods}
    for density in patches:
        patch = observe_patch(layout, counts, density, rng)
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
