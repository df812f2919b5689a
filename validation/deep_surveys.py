"""Deep fields and a shallower survey with known truth, in the form of DESC's n(z) challenge.

The errors of the many-band photo-z, and the selections of real spectra, are RAIL's.
"""

import contextlib
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

from cobaya_nzsv.core.arrays import Bools, Floats

from .common import SHARED
from .real import Config, dc2_table

#: 5σ depths in ugrizy.
REFERENCE_DEPTHS = (24.8, 26.3, 26.5, 25.9, 24.9, 24.1)
FIRST_YEAR_DEPTHS = (24.07, 25.60, 25.81, 25.13, 24.13, 23.39)
_DEPTH_SCATTER = 0.15
_SHARE_WITH_PHOTO_Z = 0.6
_FAR = 0.15  # Δz/(1 + z) of an outlier
Rng = np.random.Generator


@cache
def dc2_galaxies() -> pd.DataFrame:
    return dc2_table().rename(columns={"id": "object_id"}).replace(99.0, np.nan)


@cache
def zcosmos_galaxies() -> pd.DataFrame:
    """With its bands under LSST's names. J stands for y."""
    table = pd.read_csv(SHARED / "data/zcosmos_bright.csv")
    table = table[(table.cc >= 3) & (table.cc < 5) & table.zpec.between(0.01, 1.5)]
    columns = {"object_id": np.arange(len(table)), "redshift": table.zpec}
    for band, own in zip("ugrizy", ("u", "g", "r", "ic", "z", "j"), strict=True):
        magnitude, error = table[f"{own}_photzi25"], table[f"e{own}_photzi25"]
        is_measured = magnitude.between(10, 35) & (error > 0)
        columns[f"mag_{band}_lsst"] = magnitude.where(is_measured)
        columns[f"mag_err_{band}_lsst"] = error.where(is_measured)
    return pd.DataFrame(columns).dropna().reset_index(drop=True)


def _through_rail(module: str, name: str, table: pd.DataFrame, **options: object) -> pd.DataFrame:
    stage = getattr(import_module(f"rail.creation.degraders.{module}"), name)
    with (
        TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        return stage.make_stage(name=name, **options)(table.copy()).data


def rail_photo_z(deep: pd.DataFrame, rng: Rng) -> Floats:
    """A fit to COSMOS2020, with a tail of 7% that becomes 24% beyond i = 24."""
    table = pd.DataFrame({"mag_i": deep.mag_i_lsst.fillna(27), "z": deep.redshift}).astype(float)
    names = "gaussian_skewt_scatter_selector", "GaussianSkewtScatterSelector"
    return _through_rail(*names, table, seed=int(rng.integers(2**31))).photoz_mock.to_numpy(
        copy=True
    )


def biased_photo_z(deep: pd.DataFrame, rng: Rng) -> Floats:
    return rail_photo_z(deep, rng) + 0.03 * (1 + deep.redshift.to_numpy())


def degenerate_photo_z(deep: pd.DataFrame, rng: Rng) -> Floats:
    """Each outlier takes the redshift of the nearest colours that lie at another one."""
    z, photo_z = deep.redshift.to_numpy(), rail_photo_z(deep, rng)
    outliers = np.flatnonzero(np.abs(photo_z - z) > _FAR * (1 + z))
    colours = np.diff(deep[[f"mag_{band}_lsst" for band in "ugrizy"]].fillna(28).clip(upper=28))
    distance = cdist(colours[outliers], colours)
    distance[np.abs(z - z[outliers, None]) < 2 * _FAR * (1 + z[outliers, None])] = np.inf
    photo_z[outliers] = z[distance.argmin(axis=1)] + rng.normal(0, 0.03, len(outliers))
    return np.abs(photo_z)


def with_scatter_alone(deep: pd.DataFrame, rng: Rng) -> Floats:
    z = deep.redshift.to_numpy()
    return z + rng.normal(0, 0.02, len(z)) * (1 + z)


def confused_breaks(
    deep: pd.DataFrame, rng: Rng, others: Callable[[pd.DataFrame, Rng], Floats] = rail_photo_z
) -> Floats:
    """A fifth of the faint galaxies that allow it swap Balmer's break and Lyman's."""
    z, photo_z, ratio = deep.redshift.to_numpy(), others(deep, rng), 3650 / 1216
    swapped = np.where(z > 2.1, (1 + z) / ratio, (1 + z) * ratio) - 1
    is_confused = (rng.random(len(z)) < 0.2) & (deep.mag_i_lsst > 24) & ((z > 2.1) | (z < 0.35))
    return np.where(is_confused, swapped + rng.normal(0, 0.02, len(z)) * (1 + swapped), photo_z)


def bright_spectra(deep: pd.DataFrame, rng: Rng, middle: float = 23.0) -> Bools:
    chance = 0.03 + 0.5 * expit((middle - deep.mag_i_lsst.fillna(27).to_numpy()) / 0.35)
    return rng.random(len(deep)) < chance


def spectra_to_24(deep: pd.DataFrame, rng: Rng) -> Bools:
    return bright_spectra(deep, rng) & (deep.mag_i_lsst < 24).to_numpy()


def spectra_of(*surveys: str) -> Callable[[pd.DataFrame, Rng], Bools]:
    """Each of RAIL's selections observes its own part of the field. They cover half of it."""

    def selected(deep: pd.DataFrame, rng: Rng) -> Bools:
        part, found = rng.integers(2 * len(surveys), size=len(deep)), []
        for index, survey in enumerate(surveys):
            targets = deep[part == index].fillna(99.0).reset_index(drop=True)
            options = {"downsample": False, "seed": int(rng.integers(2**31))}
            names = "spectroscopic_selections", f"SpecSelection_{survey}"
            found += list(_through_rail(*names, targets, **options).object_id)
        return deep.object_id.isin(found).to_numpy()

    return selected


@dataclass(frozen=True)
class SetUp:
    """The defaults are the reference set-up."""

    galaxies: Callable[[], pd.DataFrame] = dc2_galaxies
    depths: tuple[float, ...] = REFERENCE_DEPTHS
    faintest: float = 25.0
    edges: tuple[float, ...] = (0, 0.42, 0.64, 0.87, 1.2, 3)
    spectra: Callable[[pd.DataFrame, Rng], Bools] = bright_spectra
    photo_z: Callable[[pd.DataFrame, Rng], Floats] = rail_photo_z

    def split(self, rng: Rng) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The deep field and the sources. Both have their `true_redshift`."""
        table = self.galaxies()
        is_deep = rng.permutation(len(table)) < len(table) // 2
        return self.deep_field(table[is_deep], rng), self.survey(table[~is_deep], rng)

    def deep_field(self, deep: pd.DataFrame, rng: Rng) -> pd.DataFrame:
        deep = deep.reset_index(drop=True)
        has_photo_z = rng.random(len(deep)) < _SHARE_WITH_PHOTO_Z
        return deep.assign(
            true_redshift=deep.redshift,
            redshift=deep.redshift.where(self.spectra(deep, rng)),
            redshift_manyband=np.where(has_photo_z, self.photo_z(deep, rng), np.nan),
        )

    def survey(self, galaxies: pd.DataFrame, rng: Rng) -> pd.DataFrame:
        columns = {"object_id": galaxies.object_id, "true_redshift": galaxies.redshift}
        for band, depth in zip("ugrizy", self.depths, strict=True):
            flux = (10 ** (-0.4 * galaxies[f"mag_{band}_lsst"].astype(float))).fillna(0)
            own = (flux * galaxies[f"mag_err_{band}_lsst"] / 1.0857).fillna(0)
            noise = 10 ** (-0.4 * rng.normal(depth, _DEPTH_SCATTER, len(flux))) / 5
            flux = flux + rng.normal(0, noise)
            flux = flux.where(flux > 0)
            columns[f"mag_{band}_lsst"] = -2.5 * np.log10(flux)
            columns[f"mag_err_{band}_lsst"] = 1.0857 * np.hypot(own, noise) / flux
        sources = pd.DataFrame(columns)
        return sources[sources.mag_i_lsst < self.faintest].reset_index(drop=True)

    def configuration(self, fields: list[pd.DataFrame], sources: pd.DataFrame) -> Config:
        photometry = {
            "bands": list("ugrizy"),
            "magnitude": "mag_{band}_lsst",
            "magnitude_error": "mag_err_{band}_lsst",
            "undetected": [np.nan],
        }
        redshifts = {"redshift": "redshift", "many_band_redshift": "redshift_manyband"}
        main, *others = (
            {
                "catalogue": {"file": deep, "id": "object_id", **redshifts, **photometry},
                "field": {"area_deg2": FIELD_AREA},
            }
            for deep in fields
        )
        return main | {
            "more_redshifts": others,
            "lensing": {"catalogue": {"file": sources}, "field": {"area_deg2": 10_000}},
            "redshift_bins": {"min": 0, "max": 3.05, "width": 0.05},
            "tomography": {"learn": True, "edges": list(self.edges)},
            "method": "correlated",
            "bias": 1,
        }


FIELD_AREA = 0.1
