"""Zero points that move a photo-z, or a user's own cells, on DC2.

Each trial offsets one catalogue's magnitudes at random, and works out its photo-z, or its cells,
again from them. The build sees only the columns.
"""

import logging
import sys
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats

from .common import row
from .direct import configuration, galaxies, split, with_photo_z
from .real import dc2

OFFSET = 0.04  # in magnitudes


def offset(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A non-detection keeps its mark, and its limit moves."""
    table = table.copy()
    for band, step in zip("ugrizy", rng.normal(0, OFFSET, 6), strict=True):
        detected = table[f"mag_{band}_lsst"] < 90
        table[f"mag_{band}_lsst"] += step * detected
        table[f"mag_err_{band}_lsst"] += step * ~detected
    return with_photo_z(table)


@cache
def _users_som() -> nzsv.Calibration:
    return nzsv.build(dc2() | {"som": {"shape": [20, 20], "seed": 5}}, catalogue=galaxies())


def trial(seed: int, moved: str, own_cells: bool) -> Floats:
    """Each bin's offset from the truth, and its error with the zero points and without."""
    tables = dict(zip(("catalogue", "lensing"), split(seed, 3000, 0.5), strict=True))
    tables[moved] = offset(tables[moved], np.random.default_rng([seed, 1]))
    if own_cells:
        tables = {k: t.assign(cell=_users_som().classify(t)["CELL"]) for k, t in tables.items()}
    spectra, sources = tables.values()
    config = configuration(spectra, sources, bias=0.001, redshift_space=False)
    if own_cells:
        config["catalogue"]["cell"], config["tomography"] = "cell", {"bins": 4}
    else:
        config["som"] = {"shape": [20, 20], "seed": seed}
    (config if moved == "catalogue" else config[moved])["catalogue"]["zero_point_error"] = OFFSET
    calibration = nzsv.build(config)
    found = calibration.classify(sources)
    weight, bins = sources.w.to_numpy() * found["GOLD_WEIGHT"], np.array(found["TOMO_BIN"])
    truth = np.bincount(bins, weight * sources.redshift)[1:] / np.bincount(bins, weight)[1:]
    declared, plain = (
        calibration.draw(300, method=method, seed=seed).mean_redshift
        for method in ("correlated", "dir")
    )
    return np.array([plain.mean(axis=0) - truth, declared.std(axis=0), plain.std(axis=0)])


def main(trials: int = 100) -> None:
    for moved, own_cells in (("lensing", False), ("catalogue", False), ("lensing", True)):
        found = [trial(seed, moved, own_cells) for seed in range(trials)]
        miss, declared, undeclared = np.swapaxes(found, 0, 1)
        print(f"Offsets in '{moved}', with bins {'of own cells' if own_cells else 'on a photo-z'}")
        row("  rms pull, declared", np.sqrt(np.mean((miss / declared) ** 2, axis=0)))
        row("  undeclared", np.sqrt(np.mean((miss / undeclared) ** 2, axis=0)))
        row("  declared error", declared.mean(axis=0), 4)


if __name__ == "__main__":
    logging.disable(logging.ERROR)
    with threadpool_limits(1, "blas"):
        main(*map(int, sys.argv[1:]))
