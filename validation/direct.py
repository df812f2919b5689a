"""Direct calibration on DC2: bins on a photo-z, and spectra that favour bright galaxies."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

import cobaya_nzsv as nzsv
from cobaya_nzsv.core.arrays import Floats

from .real import Config, dc2, dc2_table

EDGES = [0.1, 0.5, 0.8, 1.1, 1.6]


def _colours(table: pd.DataFrame) -> Floats:
    magnitudes = np.minimum(table[[f"mag_{band}_lsst" for band in "ugrizy"]].to_numpy(), 28)
    return np.column_stack([np.diff(np.nan_to_num(magnitudes, nan=28)), 0.2 * magnitudes[:, 3]])


@cache
def _photo_z_code() -> tuple[pd.DataFrame, KDTree, Floats]:
    """The galaxies, less a tenth that is set aside; and that tenth's colours and redshifts."""
    table, rng = dc2_table().copy(), np.random.default_rng(1)
    table["redshift"] = (np.floor(table.redshift / 0.05) + 0.5) * 0.05  # as a histogram sees it
    aside = rng.random(len(table)) < 0.1
    table["photo_z_noise"] = rng.normal(0, 0.02, len(table))
    table["w"] = 1 / (1 + (table.mag_err_i_lsst / 0.05) ** 2)
    return table[~aside], KDTree(_colours(table[aside])), table.redshift[aside].to_numpy()


def with_photo_z(table: pd.DataFrame) -> pd.DataFrame:
    """The median redshift of the nearest colours among the galaxies that were set aside."""
    _, tree, redshifts = _photo_z_code()
    nearest = tree.query(_colours(table), 7)[1]
    return table.assign(photo_z=np.median(redshifts[nearest], axis=1) + table.photo_z_noise)


@cache
def galaxies() -> pd.DataFrame:
    return with_photo_z(_photo_z_code()[0])


def split(seed: int, n_spectra: int, slope: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Spectra and sources. Past i = 23, the chance of a spectrum falls by e^`slope` a magnitude."""
    table, rng = galaxies(), np.random.default_rng(seed)
    parent = rng.random(len(table)) < 0.5
    chance = expit(-slope * (table.mag_i_lsst - 23)) * parent
    return table[rng.random(len(table)) < chance * n_spectra / chance.sum()], table[~parent]


def configuration(spectra: pd.DataFrame, sources: pd.DataFrame, **settings: object) -> Config:
    config = dc2() | {"tomography": {"column": "photo_z", "edges": EDGES}}
    config["catalogue"]["file"] = spectra
    lensing = {"catalogue": {"file": sources, "weight": "w"}, "field": {"area_deg2": 1000}}
    return config | {"lensing": lensing} | settings


def trial(seed: int, n_spectra: int, slope: float, **settings: object) -> Floats:
    """Each bin's offset, its error, its offset without reweighting, and its share lost."""
    spectra, sources = split(seed, n_spectra, slope)
    calibration = nzsv.build(configuration(spectra, sources, **settings))
    found = calibration.classify(sources)
    weight, bins = sources.w.to_numpy() * found["GOLD_WEIGHT"], np.array(found["TOMO_BIN"])
    truth = np.bincount(bins, weight * sources.redshift)[1:] / np.bincount(bins, weight)[1:]
    drawn = calibration.draw(300, method="dir", seed=seed).mean_redshift
    plain = spectra.redshift.groupby(pd.cut(spectra.photo_z, EDGES), observed=False).mean()
    whole = sources.w.groupby(pd.cut(sources.photo_z, EDGES), observed=False).sum()
    lost = 1 - np.bincount(bins, weight)[1:] / whole
    return np.array([drawn.mean(axis=0) - truth, drawn.std(axis=0), plain - truth, lost])
