"""The paper's four σ(z̄) figures for COSMOS2015, on a mock of its size."""

from functools import cache
from pathlib import Path

import numpy as np

from cobaya_nzsv.calibration.steps.build import build_calibration
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.calibration.stored.data import CalibrationData
from cobaya_nzsv.calibration.uses.sources import Source, covariances_at
from cobaya_nzsv.mocks.catalogues import COSMOS_AREA_DEG2, deep_field
from cobaya_nzsv.mocks.clustering import BIAS
from cobaya_nzsv.mocks.files import write_columns
from cobaya_nzsv.resampling.coverage import merge_alike_cells, with_whole_sample
from cobaya_nzsv.resampling.sampler import Sampler

from .common import CACHE, COSMOS_GALAXIES, row


def cosmos_catalogue() -> Path:
    path = CACHE / "cosmos_catalogue.fits"
    if not path.exists():
        write_columns(
            path, deep_field(COSMOS_GALAXIES, COSMOS_AREA_DEG2, np.random.default_rng(1))[0]
        )
    return path


@cache
def cosmos_calibration() -> CalibrationData:
    """The mock, built with the preset."""
    return build_calibration(read_configuration("cosmos2015", cosmos_catalogue()))


def main() -> None:
    source = Source.from_calibration(cosmos_calibration())
    counts = merge_alike_cells(with_whole_sample(source.counts))
    print("σ(z̄) of the whole sample, and of z < 1.5")
    row("the paper, 3sDir", np.array([0.019, 0.0097]), 4)
    row("the paper, shot noise", np.array([0.002, 0.0008]), 4)
    for method, bias in (
        ("dir", BIAS),
        ("3sdir", BIAS),
        ("3sdir", "halo"),
        ("correlated", BIAS),
        ("correlated", "halo"),
    ):
        drawn = Sampler(counts, method=method, size=5000, seed=1).nz(
            covariances_at(source.models(bias))
        )
        fractions = drawn.fractions[:, -1]
        scatter = [
            np.std(f @ drawn.z / f.sum(axis=1)) for f in (fractions, fractions * (drawn.z < 1.5))
        ]
        row(
            f"{method}, {'the halo model' if bias == 'halo' else 'the true bias'}",
            np.array(scatter),
            5,
        )


if __name__ == "__main__":
    main()
