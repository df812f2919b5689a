"""The linear zero-point term, against classifying every galaxy again with random offsets."""

import logging
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.stats import norm, qmc
from threadpoolctl import threadpool_limits

from cobaya_nzsv.calibration.steps import build
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.resampling.sampler import counted_nz

from .common import row
from .real import columns_of
from .systematics import dc2_fluxes, numbered_bands, offset, true_means, without_wide


def against_reclassifying(which: str, error: float, count: int) -> Floats:
    """Each bin's declared error on its mean redshift, over the scatter from `count` offsets.

    DC2 is the `catalogue` with redshifts, or a `deep` one too. Either way, offsets change the
    true redshifts of the galaxies that land in each bin.
    """
    table = dc2_fluxes()
    config = without_wide(set(), np.random.default_rng(1))[0] | {"catalogue": columns_of(table)}
    config["deep"] = {"catalogue": {"file": table}, "field": "same"} if which == "deep" else None
    (config["deep"] or config)["catalogue"]["zero_point_error"] = error
    # The misses below are those of the pools. The study `systematics` tests a balanced estimate.
    with patch.object(build, "balance_calibrators", return_value=None):
        calibration = build.build_calibration(read_configuration(config))
    systematics, nz = calibration.systematics, counted_nz(calibration.counts())
    declared = np.linalg.norm(systematics.moments(systematics.terms[0], nz)[0], axis=0)

    # The offsets get exactly the declared covariance, so that their own noise does not count.
    offsets = norm.ppf(qmc.LatinHypercube(6, seed=1).random(count))
    offsets = error * offsets @ np.linalg.inv(np.linalg.cholesky(offsets.T @ offsets / count)).T
    misses = []
    for magnitudes in offsets:
        moved = offset(table, numbered_bands(6), magnitudes)
        misses.append(true_means(calibration, moved))
        if which == "deep":  # the build would have seen these abundances
            unit, counts = calibration.target.unit, calibration.counts()
            pool = unit[calibration.cells.classify(*_photometry(moved))[0]]
            deep = replace(counts.deep, weight=np.bincount(pool, minlength=len(unit)))
            misses[-1] -= counted_nz(replace(counts, deep=deep)).mean_redshift
    return declared / np.std(misses, axis=0)


def _photometry(table: pd.DataFrame) -> list[Floats]:
    return [table[list(columns)].to_numpy() for columns in zip(*numbered_bands(6), strict=True)]


def main() -> None:
    print("The declared error of each bin's mean redshift, over that from 100 reclassifications")
    for which in ("catalogue", "deep"):
        for error in (0.01, 0.02, 0.04, 0.06):
            row(f"  {which}, {error} mag", against_reclassifying(which, error, 100))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1, "blas"):
        main()
