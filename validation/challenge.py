"""Mock tables of any size in nine bands, with the columns of DESC's n(z) challenge."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from scipy.special import expit

from cobaya_nzsv.mocks.catalogues import population
from cobaya_nzsv.mocks.photometry import Band, observe, true_fluxes

#: At the depth of the wide survey.
BANDS = {
    "u_lsst": Band(0.367, 0.06, 25.2),
    "g_lsst": Band(0.482, 0.14, 26.6),
    "r_lsst": Band(0.622, 0.14, 26.6),
    "i_lsst": Band(0.754, 0.13, 26.0),
    "z_lsst": Band(0.869, 0.10, 25.2),
    "y_lsst": Band(0.971, 0.09, 24.4),
    "Y_roman": Band(1.06, 0.27, 25.2),
    "J_roman": Band(1.29, 0.32, 25.2),
    "H_roman": Band(1.58, 0.39, 25.2),
}
DEEPER, FAINTEST = 2.0, 24.8


def _observed(size: int, deeper: float, side_deg: float, rng: np.random.Generator) -> pd.DataFrame:
    galaxies = population(size, rng)
    bands = {name: replace(band, depth=band.depth + deeper) for name, band in BANDS.items()}
    flux, error = observe(true_fluxes(galaxies, bands), bands, rng=rng)
    flux[flux < error] = np.nan
    corner = rng.uniform([0, -50], [300, -10])
    ra, dec = (corner + rng.uniform(0, side_deg, (size, 2))).T
    columns = {"object_id": rng.integers(2**62, size=size), "ra": ra, "dec": dec}
    for name, own, noise in zip(bands, flux.T, error.T, strict=True):
        columns[f"mag_{name}"] = (23.9 - 2.5 * np.log10(own)).astype(np.float32)
        columns[f"mag_{name}_err"] = (1.0857 * noise / own).astype(np.float32)
    return pd.DataFrame(columns | {"truth": galaxies.z})


def deep_table(size: int, rng: np.random.Generator, *, bias: float = 0.0) -> pd.DataFrame:
    """Bright galaxies have spectra. Most have a photo-z, of which a tenth are outliers."""
    table = _observed(size, DEEPER, 1, rng)
    z, chance = table.truth, 0.05 + 0.5 * expit((23 - table.mag_i_lsst) / 0.35)
    scatter = np.where(rng.random(size) < 0.1, 0.25, 0.03)
    photo_z = np.expm1(np.log1p(z) + bias + scatter * rng.standard_normal(size))
    return table.assign(
        redshift=z.where(rng.random(size) < chance),
        redshift_manyband=photo_z.where(rng.random(size) < 0.8),
    )


def wide_table(size: int, rng: np.random.Generator) -> pd.DataFrame:
    parts: list[pd.DataFrame] = []
    while sum(map(len, parts)) < size:
        table = _observed(min(3 * size, 1_000_000), 0, 20, rng)
        parts.append(table[table.mag_i_lsst < FAINTEST])
    return pd.concat(parts, ignore_index=True)[:size]


def write_table(path: Path, table: pd.DataFrame) -> Path:
    with h5py.File(path, "w") as file:
        for name, column in table.items():
            file[name] = column.to_numpy()
    return path
