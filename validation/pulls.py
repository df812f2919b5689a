"""The paper's §6 on GLASS patches of 3.36 deg²."""

import numpy as np
from threadpoolctl import threadpool_limits

from cobaya_nzsv.arrays import Floats
from cobaya_nzsv.resampling.counts import Counts
from cobaya_nzsv.resampling.coverage import Coverage, coverage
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
    counts: Counts, covariances: list[Floats], patches: Floats, methods: tuple[str, ...], form: str
) -> None:
    rng = np.random.default_rng(2)
    _report(coverage(counts, covariances, patches, methods, draws=100, rng=rng, form=form))


def main() -> None:
    print("Standard deviation of the pulls in bins 1 to 4, and in the whole sample")
    for sample in (SHALLOW, DEEP):
        densities, covariance = sample.densities(), sample.covariance()
        print(f"{sample.name}, one field, {len(densities)} patches")
        _run(sample.truth, [covariance], densities[:, None], METHODS, "paper")

        groups = densities.reshape(-1, 1 + _DEEP_FIELDS, densities.shape[1])
        patches = np.stack([groups[:, 0], groups[:, 1:].mean(axis=1)], axis=1)
        covariances = [covariance, sample.covariance(separate_fields([PATCH] * _DEEP_FIELDS))]
        for form in ("paper", "des"):
            print(f"{sample.name}, {_DEEP_FIELDS} deep fields, form {form}, {len(patches)} patches")
            _run(
                sample.with_deep_sample(_DEEP_FIELDS),
                covariances,
                patches,
                ("3sdir", "correlated"),
                form,
            )


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
