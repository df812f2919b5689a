"""Surveys with known truth, made of real galaxies, whose spectra are selected as real ones are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

import cobaya_nzsv as nzsv
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.catalogues.catalogue import read_catalogue
from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.resampling.structure import lognormal_field
from cobaya_nzsv.settings.options import parse_redshift_bins

from .real import Config, as_table, columns_of, dc2, zcosmos

#: Each galaxy's relative chance of having a spectrum.
Chance = Callable[[pd.DataFrame], Floats]
_INJECTIONS = 5


@dataclass(frozen=True, eq=False)
class Sky:
    """Galaxies with the fluxes f0, f1, …, the magnitudes m0, m1, …, and that of `i_band` as i.

    `wide_errors` are those of a wide survey in some of the bands, and `edges` part the photo-z.
    """

    table: pd.DataFrame
    redshift_bins: Config
    i_band: int
    wide_errors: dict[int, float]
    edges: list[float]


def _table(config: Config, i_band: int) -> pd.DataFrame:
    configuration = read_configuration(config)
    galaxies = read_catalogue(configuration.samples[0].catalogue, configuration.z_edges)[0]
    table = as_table(galaxies, middles(configuration.z_edges))
    table = table.assign(ra=galaxies.ra, dec=galaxies.dec)[table[f"f{i_band}"] > 0]
    return with_magnitudes(table.reset_index(drop=True), i_band)


def with_magnitudes(table: pd.DataFrame, i_band: int) -> pd.DataFrame:
    bands = columns_of(table)["bands"]
    detected = {b: np.fmax(table[f"f{b}"], table[f"e{b}"]) for b in bands}
    magnitudes = {f"m{b}": 23.9 - 2.5 * np.log10(flux) for b, flux in detected.items()}
    return table.assign(**magnitudes, i=magnitudes[f"m{i_band}"], id=np.arange(len(table)))


def colours_of(table: pd.DataFrame) -> Floats:
    """(galaxy, colour), and the i magnitude last. A missing one is the median."""
    magnitudes = table[[f"m{b}" for b in columns_of(table)["bands"]]].to_numpy()
    points = np.column_stack([np.diff(magnitudes), table.i])
    return np.where(np.isnan(points), np.nanmedian(points, axis=0), points)


def _error_at(magnitude: float) -> float:
    """In µJy, for a 10σ detection."""
    return 10 ** (-0.4 * (magnitude - 23.9)) / 10


@cache
def dc2_sky() -> Sky:
    errors = {
        band: _error_at(depth) for band, depth in {1: 25.0, 2: 25.0, 3: 24.5, 4: 23.8}.items()
    }
    return Sky(_table(dc2(), 3), dc2()["redshift_bins"], 3, errors, [0, 0.5, 0.8, 1.1, 3.1])


@cache
def zcosmos_sky() -> Sky:
    config = zcosmos()
    config["catalogue"]["bands"] = ["u", "g", "r", "ic", "z"]
    errors = {
        band: _error_at(depth) for band, depth in {1: 23.3, 2: 23.0, 3: 22.5, 4: 21.8}.items()
    }
    return Sky(_table(config, 3), config["redshift_bins"], 3, errors, [0, 0.35, 0.55, 0.75, 1.6])


@cache
def noisy_dc2_sky() -> Sky:
    """In ugriz alone, to i = 24.5, where that band has 10σ."""
    sky, depths = dc2_sky(), [24.0, 25.0, 24.8, 24.5, 23.6]
    errors = {band: _error_at(depth) for band, depth in enumerate(depths)}
    table = with_magnitudes(observed(sky.table, errors, np.random.default_rng(1)), 3)
    return Sky(table[table.i < 24.5], sky.redshift_bins, 3, sky.wide_errors, sky.edges)


def observed(
    table: pd.DataFrame, errors: dict[int, float], rng: np.random.Generator
) -> pd.DataFrame:
    """The same galaxies in fewer bands, with more noise."""
    columns = {"id": table.id.to_numpy(), "z": table.z.to_numpy()}
    for band, error in errors.items():
        columns[f"f{band}"] = table[f"f{band}"].to_numpy() + rng.normal(0, error, len(table))
        columns[f"e{band}"] = np.hypot(table[f"e{band}"].to_numpy(), error)
    return pd.DataFrame(columns)


def fair(table: pd.DataFrame) -> Floats:
    return np.ones(len(table))


def bright(table: pd.DataFrame) -> Floats:
    """Past the first quartile, the chance falls by e for each magnitude."""
    return expit(np.percentile(table.i, 25) - table.i.to_numpy())


def like_deep2(table: pd.DataFrame) -> Floats:
    """Colour cuts that aim at z > 0.7. One in twenty of the other galaxies is observed too."""
    blue, red = table.m1 - table.m2, table.m2 - table.i
    return np.where((blue < 2.35 * red - 0.7) | (red > 1.0) | (blue < 0.2), 1, 0.05)


def failing(table: pd.DataFrame) -> Floats:
    """A success rate that falls from 95% to 10% over the faintest two magnitudes."""
    faintest = np.percentile(table.i, 99)
    return np.interp(table.i, [faintest - 2, faintest], [0.95, 0.1])


def a_magnitude_short(table: pd.DataFrame) -> Floats:
    return 1.0 * (table.i < np.percentile(table.i, 99) - 1).to_numpy()


def _z_edges(sky: Sky) -> Floats:
    return parse_redshift_bins(sky.redshift_bins, "redshift_bins")


@cache
def variance_in(sky: Sky, area_deg2: float) -> Floats:
    """SV(z, z′) for a bias of 1."""
    return nzsv.sample_variance(_z_edges(sky), area_deg2=area_deg2, bias=1, redshift_space=True)


def lognormal_field_of(
    sky: Sky,
    table: pd.DataFrame,
    size: int,
    area_deg2: float,
    rng: np.random.Generator,
    chance: Floats | float = 1.0,
) -> pd.DataFrame:
    """Some of the table's galaxies, with the large-scale structure of a field of this area."""
    covariance = variance_in(sky, area_deg2)
    density = np.exp(lognormal_field(covariance, rng.normal(size=(len(covariance), 1))))[:, 0]
    odds = chance * density[np.digitize(table.z, _z_edges(sky)) - 1]
    return table.iloc[rng.choice(len(table), size, False, odds / odds.sum())]


@dataclass(frozen=True, eq=False)
class Trial:
    """A configuration, and its lensing sample with true redshifts."""

    config: Config
    sources: pd.DataFrame

    def bins(self, calibration: nzsv.Calibration) -> Floats:
        """(bin, source): each one's weight in each of four bins."""
        found = calibration.classify(self.sources, wide="wide" in self.config)
        weight = np.array(found.columns.get("GOLD_WEIGHT", 1.0))
        return weight * (np.array(found["TOMO_BIN"]) == np.arange(1, 5)[:, None])

    def truth(self, calibration: nzsv.Calibration) -> Floats:
        """Each bin's mean redshift, and its width."""
        weight, z = self.bins(calibration), self.sources.z.to_numpy()
        weight /= weight.sum(axis=1, keepdims=True)
        return np.array([weight @ z, np.sqrt(weight @ z**2 - (weight @ z) ** 2)])


def trial(sky: Sky, n_spectra: int, chance: Chance, kind: str, seed: int) -> Trial:
    """Half of the galaxies are the target, and the spectra are drawn from the other half.

    With a wide survey they are drawn from the deep half itself, and the wide sample is all of them.
    """
    rng, table = np.random.default_rng(seed), sky.table
    if kind == "photo-z":
        table = with_photo_z(table, rng)
    in_target = rng.random(len(table)) < 0.5
    odds = chance(table) * (in_target if kind == "wide" else ~in_target)
    spectra = table.iloc[np.sort(rng.choice(len(table), n_spectra, False, odds / odds.sum()))]
    target = table[in_target]
    config = {
        "catalogue": columns_of(spectra) | {"id": "id"},
        "field": {"area_deg2": 1},
        "redshift_bins": sky.redshift_bins,
        "som": {"seed": seed},
        "tomography": {"bins": 4},
        "bias": 0.001,
        "redshift_space": False,
    }
    sample = {"catalogue": {"file": target, "id": "id"}, "field": {"area_deg2": 10}}
    if kind == "photo-z":
        config |= {"lensing": sample, "tomography": {"column": "photo_z", "edges": sky.edges}}
        return Trial(config, target)
    if kind == "deep":
        return Trial(config | {"deep": sample}, target)
    wide, survey = wide_survey(sky, target, table, rng)
    return Trial(config | {"deep": sample, "wide": wide | {"som": {"seed": seed}}}, survey)


def wide_survey(
    sky: Sky, deep: pd.DataFrame, everyone: pd.DataFrame, rng: np.random.Generator
) -> tuple[Config, pd.DataFrame]:
    """The key `wide`, and its sources, which are those above 5σ in i."""
    injected, survey = (
        observed(pd.concat([table] * copies), sky.wide_errors, rng)
        for table, copies in ((deep, _INJECTIONS), (everyone, 2))
    )
    flux, limit = f"f{sky.i_band}", 5 * sky.wide_errors[sky.i_band]
    catalogue = columns_of(survey) | {"redshift": None, "cuts": [f"{flux} > {limit}"]}
    wide = {"catalogue": catalogue, "injections": {"file": injected, "id": "id"}}
    return wide, survey[survey[flux] > limit]


def with_photo_z(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The median redshift of the nearest colours in a tenth that is set aside, with some noise."""
    points = colours_of(table)
    points[:, -1] *= 0.2
    aside = rng.random(len(table)) < 0.1
    nearest = KDTree(points[aside]).query(points[~aside], 7)[1]
    photo_z = np.median(table.z[aside].to_numpy()[nearest], axis=1)
    return table[~aside].assign(photo_z=np.abs(photo_z + rng.normal(0, 0.02, len(photo_z))))
