"""Mock catalogues as columns: a deep field like COSMOS2015, a wide survey, and injections."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats
from ..cosmology.boltzmann import fiducial_cosmology
from .clustering import clustered_galaxies, draw_redshifts
from .photometry import (
    AB_ZERO_POINT_MICROJANSKY,
    DEEP_BANDS,
    WIDE_BANDS,
    Galaxies,
    draw_galaxies,
    observe,
    true_fluxes,
)

Columns = dict[str, NDArray[Any]]
COSMOS_AREA_DEG2 = 1.38
#: The columns that say nothing of what a galaxy is like.
BOOKKEEPING = ("NUMBER", "ID", "ALPHA_J2000", "DELTA_J2000")
_WIDE_LIMIT = 24.0  # the observed i magnitude at which the wide sample is cut


def _magnitudes(flux: Floats) -> Floats:
    magnitude = AB_ZERO_POINT_MICROJANSKY - 2.5 * np.log10(np.maximum(flux, 1e-30))
    return np.where(flux > 0, magnitude, 99).astype(np.float32)


def deep_field(size: int, area_deg2: float, rng: np.random.Generator) -> tuple[Columns, Galaxies]:
    """A catalogue in COSMOS2015's layout whose rows all pass the paper's cuts, and its truth.

    ZMINCHI2 is the true redshift, and MAG_AUTO the true magnitude.
    """
    z, ra, dec = clustered_galaxies(size, area_deg2, fiducial_cosmology(5.01), rng)
    galaxies = draw_galaxies(z, rng=rng)
    columns: Columns = {"NUMBER": np.arange(1, size + 1), "ALPHA_J2000": ra, "DELTA_J2000": dec}
    return columns | _in_deep_field(galaxies, rng), galaxies


def deep_sky(size: int, rng: np.random.Generator) -> Columns:
    """Such galaxies from all over the sky, with a photo-z and a weight but no `BOOKKEEPING`."""
    columns = _in_deep_field(population(size, rng), rng)
    return columns | as_lensing_sample(columns, rng)


def _in_deep_field(galaxies: Galaxies, rng: np.random.Generator) -> Columns:
    truth = true_fluxes(galaxies, DEEP_BANDS)
    flux, error = observe(truth, DEEP_BANDS, rng=rng)
    good = np.zeros(len(flux), np.int16)
    columns: Columns = {"TYPE": good, "FLAG_PETER": good, "ZMINCHI2": galaxies.z}
    for b, band in enumerate(DEEP_BANDS):
        columns[f"{band}_FLUX_APER3"] = flux[:, b].astype(np.float32)
        columns[f"{band}_FLUXERR_APER3"] = error[:, b].astype(np.float32)
        columns[f"{band}_MAG_APER3"] = _magnitudes(flux[:, b])
        columns[f"{band}_MAG_AUTO"] = _magnitudes(truth[:, b])
        columns[f"{band}_IMAFLAGS_ISO"] = good
    return columns


def as_lensing_sample(columns: Columns, rng: np.random.Generator) -> Columns:
    """A photo-z that is worse for faint galaxies, and a shear weight, for those of `deep_field`."""
    z, faint = columns["ZMINCHI2"], np.clip(columns["ip_MAG_AUTO"] - 22, 0, None)
    photo_z = z + (1 + z) * (0.03 + 0.015 * faint) * rng.standard_normal(len(z))
    return {"Z_B": np.abs(photo_z), "WEIGHT": 1 / (1 + 0.2 * faint**2)}


def population(size: int, rng: np.random.Generator) -> Galaxies:
    """Galaxies from all over the sky, so without sample variance."""
    return draw_galaxies(draw_redshifts(size, rng), rng=rng)


def _in_wide_survey(truth: Floats, rng: np.random.Generator) -> Columns:
    """Wide photometry, a selection on it, and a shear weight that grows with S/N."""
    flux, error = observe(truth, WIDE_BANDS, rng=rng)
    columns: Columns = {}
    for b, band in enumerate(WIDE_BANDS):
        columns[f"FLUX_{band}"] = flux[:, b].astype(np.float32)
        columns[f"FLUXERR_{band}"] = error[:, b].astype(np.float32)
    snr = columns["FLUX_i"] / columns["FLUXERR_i"]
    columns["SELECTED"] = (_magnitudes(columns["FLUX_i"]) < _WIDE_LIMIT).astype(np.int16)
    return columns | {"WEIGHT": snr**2 / (snr**2 + 10**2)}


def wide_survey(size: int, rng: np.random.Generator) -> Columns:
    """`size` selected galaxies, with their true redshifts as Z_TRUE."""
    parts, found = [], 0
    while found < size:
        galaxies = population(min(4 * size, 500_000), rng)
        columns = _in_wide_survey(true_fluxes(galaxies, WIDE_BANDS), rng) | {"Z_TRUE": galaxies.z}
        parts.append({name: column[columns["SELECTED"] > 0] for name, column in columns.items()})
        found += len(parts[-1]["Z_TRUE"])
    joined = {name: np.concatenate([part[name] for part in parts])[:size] for name in parts[0]}
    return {"ID": np.arange(1, size + 1), **joined}


def injections(deep: Galaxies, copies: int, rng: np.random.Generator) -> Columns:
    """Each deep galaxy observed `copies` times by the wide survey, selected or not."""
    columns = _in_wide_survey(np.repeat(true_fluxes(deep, WIDE_BANDS), copies, axis=0), rng)
    return {"DEEP_ID": np.repeat(np.arange(1, len(deep.z) + 1), copies), **columns}
