"""Five deep fields of 100,000 galaxies and a wide survey, beside the build of COSMOS's size."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from validation.challenge import deep_table, wide_table, write_table
from validation.cosmos import COSMOS_GALAXIES

from .measure import nzsv

_SOURCES = 1_000_000


def main() -> None:
    rng = np.random.default_rng(1)
    with TemporaryDirectory() as name:
        folder = Path(name)
        mock, calibration, settings = folder / "mock.fits", folder / "c.fits", folder / "b.yaml"
        nzsv("mock", "mock", "--galaxies", COSMOS_GALAXIES, "-o", mock)
        for label in ("to warm up", "of COSMOS's size"):
            start = time.perf_counter()
            nzsv(f"build, {label}", "build", "cosmos2015", "--catalogue", mock, "-o", calibration)
        unit = time.perf_counter() - start

        fields = [write_table(folder / f"{n}.hdf5", deep_table(100_000, rng)) for n in range(5)]
        sources = wide_table(_SOURCES, rng)
        for factor in (1, 10):
            moved = (sources.assign(ra=sources.ra + 1e-3 * n) for n in range(factor))
            table = pd.concat(moved).assign(object_id=np.arange(factor * _SOURCES))
            wide = write_table(folder / "wide.hdf5", table)
            nzsv(f"init, {len(table):,} sources", "init", *fields, wide, "-o", settings, "--force")
            start = time.perf_counter()
            nzsv("  build", "build", settings, "-o", calibration)
            nzsv("  classify", "classify", calibration, wide, "-o", folder / f"bins{factor}.fits")
            print(f"  both take {(time.perf_counter() - start) / unit:.1f} times as long")
        nzsv("draw 1000", "draw", calibration, "-o", folder / "nz.npz")


if __name__ == "__main__":
    main()
