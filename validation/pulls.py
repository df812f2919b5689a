"""The paper's §6 on GLASS patches of 3.36 deg²."""

import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from cobaya_nzsv.core.arrays import Floats, sums_by
from cobaya_nzsv.resampling.counts import Counts, DeepCounts, RedshiftCounts
from cobaya_nzsv.resampling.coverage import Coverage, coverage
from cobaya_nzsv.resampling.layout import label
from cobaya_nzsv.resampling.sampler import METHODS
from cobaya_nzsv.variance.field import separate_fields

from .common import row
from .samples import DEEP, PATCH, SHALLOW

WELL_FILLED = 100
_DEEP_FIELDS = 3


def _report(results: dict[str, Coverage]) -> None:
    for method, result in results.items():
        row(f"  {method}: mean", result.mean_pulls.std(axis=0), 3)
        row(f"  {method}: width", result.width_pulls.std(axis=0), 3)
        ratios = (result.drawn_variance / result.true_variance)[result.galaxies > WELL_FILLED]
        row(f"  {method}: least and most Var(N_z)/truth", np.array([ratios.min(), ratios.max()]))


def _run(
    counts: Counts,
    covariances: list[Floats],
    patches: Floats,
    methods: tuple[str, ...],
    form: str,
    draws: int = 100,
) -> None:
    rng = np.random.default_rng(2)
    _report(coverage(counts, covariances, patches, methods, draws=draws, rng=rng, form=form))


def _coarser(counts: Counts, factor: int) -> Counts:
    """The same counts with runs of cells joined, within each superphenotype and bin."""
    source = counts.sources[0]
    cells = np.arange(len(counts.superphenotype))
    joined, first = label(counts.superphenotype, counts.membership.argmax(axis=0), cells // factor)
    table = np.zeros((len(counts.z_edges) - 1, len(first)))
    np.add.at(table, (source.z_bin, joined[source.cell]), source.weight)
    deep = sums_by(joined, counts.deep.weight)
    return replace(
        counts,
        sources=(RedshiftCounts.from_table(table),),
        superphenotype=counts.superphenotype[first],
        membership=counts.membership[:, first],
        deep=DeepCounts(deep, deep),
    )


def main(chosen: list[str]) -> None:
    """Run every case, or those whose title has one of the `chosen` texts."""
    print("Standard deviation of the pulls in bins 1 to 4, and in the whole sample")
    for sample in (SHALLOW, DEEP):
        densities, covariance = sample.densities(), sample.covariance()
        groups = densities.reshape(-1, 1 + _DEEP_FIELDS, densities.shape[1])
        patches = np.stack([groups[:, 0], groups[:, 1:].mean(axis=1)], axis=1)
        covariances = [covariance, sample.covariance(separate_fields([PATCH] * _DEEP_FIELDS))]
        counts, both = sample.with_deep_sample(_DEEP_FIELDS), ("3sdir", "correlated")
        cases = {
            "one field": (sample.truth, [covariance], densities[:, None], METHODS, "paper"),
            "deep fields, form paper": (counts, covariances, patches, both, "paper"),
            "deep fields, form des": (counts, covariances, patches, both, "des"),
        }
        if sample is SHALLOW:
            cases["1000 draws"] = (*cases["one field"][:3], ("3sdir",), "paper", 1000)
            coarse = _coarser(counts, 64)
            name = f"deep fields, form des, {len(coarse.superphenotype)} coarse cells"
            cases[name] = (coarse, covariances, patches, ("correlated",), "des")
        for name, case in cases.items():
            title = f"{sample.name}, {name}, {len(case[2])} patches"
            if not chosen or any(text in title for text in chosen):
                print(title)
                _run(*case)


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main(sys.argv[1:])
