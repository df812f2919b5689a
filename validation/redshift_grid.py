"""Do the means and their errors depend on the width of the redshift bins?"""

import logging
from functools import cache
from itertools import product
from multiprocessing import Pool

import numpy as np
import pandas as pd

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.resampling.sampler import catalogue_nz

from .common import row
from .real import dc2_table
from .selections import Sky, bright, dc2_sky, trial

_SPLITS, _DRAWS = 4, 4000
_WIDTHS = 0.05, 0.01


@cache
def exact_sky() -> Sky:
    """DC2, with its redshifts as they are."""
    sky, table = dc2_sky(), dc2_table()
    z = pd.Series(table.redshift[table.mag_i_lsst < 90].to_numpy(float))
    assert np.abs(z - sky.table.z).max() < 0.026
    return Sky(sky.table.assign(z=z), sky.redshift_bins, sky.i_band, sky.wide_errors, sky.edges)


def compare(kind: str, n_spectra: int, area_deg2: float, seed: int) -> Floats:
    """Each bin's move of the mean over its error, and the ratio of its errors."""
    config = trial(exact_sky(), n_spectra, bright, kind.replace("own", "deep"), seed).config
    config |= {"field": {"area_deg2": area_deg2}, "bias": 1.3, "redshift_space": True}
    if kind == "own":
        del config["deep"]
    means, errors = [], []
    for width in _WIDTHS:
        calibration = nzsv.build(
            config | {"redshift_bins": {"min": 0, "max": 3.05, "width": width}}
        )
        means.append(catalogue_nz(calibration._data.counts()).mean_redshift)
        errors.append(calibration.draw(_DRAWS, method="correlated").mean_redshift.std(axis=0))
    return np.array([(means[1] - means[0]) / errors[0], errors[1] / errors[0]])


def main() -> None:
    logging.disable(logging.WARNING)
    print("Bins of 0.01 against 0.05: the largest move in σ, and each bin's ratio of errors")
    with Pool() as pool:
        for case in product(("deep", "photo-z", "wide", "own"), (800, 3000), (0.1, 2)):
            found = np.array(pool.starmap(compare, [(*case, seed) for seed in range(_SPLITS)]))
            figures = [np.abs(found[:, 0]).max(), *found[:, 1].mean(axis=0)]
            row("{}, {} spectra, {} deg²".format(*case), np.array(figures))


if __name__ == "__main__":
    main()
