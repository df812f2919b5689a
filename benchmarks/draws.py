"""1000 realisations of a COSMOS-size calibration, beside NumPy's gamma variates alone."""

from dataclasses import replace

import numpy as np

from cobaya_nzsv.calibration.uses.sources import Source, covariances_at
from cobaya_nzsv.resampling.counts import DeepCounts
from cobaya_nzsv.resampling.sampler import Sampler
from validation.cosmos import cosmos_calibration

from .measure import seconds


def main() -> None:
    source = Source.from_calibration(cosmos_calibration())
    counts, covariances = source.counts, covariances_at(source.models())
    shapes, rng = counts.sources[0].weight, np.random.default_rng(1)
    gammas = seconds(lambda: rng.standard_gamma(shapes, (1000, len(shapes))), 3)
    print(f"{len(shapes):,} occupied (z, t) entries; their gamma variates take {gammas:.2f} s")
    deep = 3 * np.bincount(counts.sources[0].cell, shapes, len(counts.superphenotype))
    with_deep = replace(counts, deep=DeepCounts(deep, deep))
    for name, method, given in (
        ("dir", "dir", counts),
        ("3sdir", "3sdir", counts),
        ("correlated", "correlated", counts),
        ("correlated, with a deep sample", "correlated", with_deep),
    ):
        variances = covariances * (2 if given.deep else 1)

        def draw(
            method: str = method, given: object = given, variances: object = variances
        ) -> Sampler:
            sampler = Sampler(given, method=method, size=1000, seed=1)
            sampler.nz(variances)
            return sampler

        first, held = seconds(draw, 3), draw()
        again = seconds(lambda held=held, variances=variances: held.nz(variances))
        print(
            f"{name}: {first / gammas:.2f} times that; {1e3 * again:.0f} ms at each further "
            "cosmology"
        )


if __name__ == "__main__":
    main()
