"""What `smooth: true` does, when 3000 bright spectra in a lognormal field calibrate DC2."""

import logging
from dataclasses import replace
from multiprocessing import Pool

import numpy as np

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.resampling.sampler import Sampler

from .common import row
from .real import columns_of
from .selections import bright, dc2_sky, lognormal_field_of, trial, variance_in

_AREA, _SPLITS = 0.3, 100


def in_field(seed: int) -> Floats:
    """(plain or smooth, quantity, bin), for the squares of what `main` prints."""
    sky, rng, found = dc2_sky(), np.random.default_rng(seed), []
    one = trial(sky, 1, bright, "deep", seed)
    others = sky.table.drop(one.sources.index)
    spectra = lognormal_field_of(sky, others, 3000, _AREA, rng, bright(others))
    calibration = nzsv.build(one.config | {"catalogue": columns_of(spectra)})
    counts, covariance = calibration._data.counts(), variance_in(sky, _AREA)
    true = [
        np.histogram(one.sources.z, counts.z_edges, weights=w)[0] for w in one.bins(calibration)
    ]
    true /= np.sum(true, axis=1, keepdims=True)
    for smooth in (False, True):
        sampler = Sampler(replace(counts, smooth=smooth), method="correlated", size=500, seed=seed)
        drawn = sampler.nz([covariance, 0 * covariance])
        moments = np.array([drawn.mean_redshift, drawn.width])
        pulls = (moments.mean(axis=1) - one.truth(calibration)) / moments.std(axis=1)
        missed = ((drawn.fractions.mean(axis=0) - true) ** 2).sum(axis=1)
        found.append([missed, drawn.fractions.var(axis=0).sum(axis=1), *pulls**2])
    return np.array(found)


def main() -> None:
    logging.disable(logging.WARNING)
    with Pool() as pool:
        plain, smooth = np.sqrt(np.mean(pool.map(in_field, range(_SPLITS)), axis=0))
    row("error of the shape, smooth ÷ plain", smooth[0] / plain[0])
    for name, (missed, stated, mean, width) in {"plain": plain, "smooth": smooth}.items():
        row(f"{name}: error of the shape ÷ the stated one", missed / stated)
        row(f"{name}: rms pull of the mean", mean)
        row(f"{name}: rms pull of the width", width)


if __name__ == "__main__":
    main()
