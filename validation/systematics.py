"""Each systematic error, put at random into DC2 or a mock, which is then built again.

The pulls are of each bin's mean redshift, with the error declared and without. No trial has
large-scale structure, so the bias is 0.
"""

import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from multiprocessing import Pool

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cobaya_nzsv.calibration.steps.build import build_calibration
from cobaya_nzsv.calibration.steps.configuration import read_configuration
from cobaya_nzsv.calibration.stored.data import CalibrationData
from cobaya_nzsv.calibration.uses.classify import Classification
from cobaya_nzsv.catalogues.catalogue import read_catalogue
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.mocks.catalogues import injections, population, wide_survey
from cobaya_nzsv.mocks.photometry import DEEP_BANDS, observe, true_fluxes
from cobaya_nzsv.resampling.counts import Counts
from cobaya_nzsv.resampling.sampler import Sampler

from .common import row
from .real import Config, as_table, columns_of, dc2

ZERO_POINTS, REDSHIFTS, SHIFTS, TRANSFER = (
    "zero points",
    "redshift bias",
    "blending",
    "transfer function",
)
_TRIALS = 60
_OFFSET = 0.04  # in magnitudes
_BY_MAGNITUDE = np.array([[22, 0.005], [25, 0.03]])
_SHIFT_MEAN = np.array([0.01, 0, -0.01, -0.02])
_SHIFT_COVARIANCE = 0.02**2 * (np.eye(4) + 1) / 2
_WIDE_BANDS = {"bands": list("griz"), "flux": "FLUX_{band}", "flux_error": "FLUXERR_{band}"}
#: A trial gives its configuration, and its lensing sample with true redshifts and weights.
Trial = tuple[Config, pd.DataFrame]


@cache
def dc2_fluxes() -> pd.DataFrame:
    galaxies = read_catalogue(read_configuration(dc2()).samples[0].catalogue)[0]
    return as_table(galaxies, np.zeros(1)).assign(z=dc2()["catalogue"]["file"].redshift, WEIGHT=1)


@cache
def _wide() -> pd.DataFrame:
    return pd.DataFrame(wide_survey(40_000, np.random.default_rng(1))).rename(
        columns={"Z_TRUE": "z"}
    )


def offset(table: pd.DataFrame, columns: list[tuple[str, str]], magnitudes: Floats) -> pd.DataFrame:
    """With each band's flux and error made fainter, by (band) or (row, band) magnitudes."""
    factors = 10 ** (-0.4 * np.transpose(magnitudes))
    return table.assign(
        **{name: table[name] * f for pair, f in zip(columns, factors, strict=True) for name in pair}
    )


def numbered_bands(count: int) -> list[tuple[str, str]]:
    return [(f"f{b}", f"e{b}") for b in range(count)]


def _configuration(
    redshifts: pd.DataFrame, deep: pd.DataFrame, terms: set[str], rng: np.random.Generator
) -> Config:
    """With any bias put into the redshifts, and declared."""
    own = {"id": "id"}
    if REDSHIFTS in terms:
        magnitude = 23.9 - 2.5 * np.log10(np.maximum(redshifts.f3, 1e-9))
        bias = rng.normal() * np.interp(magnitude, *_BY_MAGNITUDE.T)
        redshifts = redshifts.assign(z=np.maximum(redshifts.z + bias * (1 + redshifts.z), 1e-3))
        own["redshift_bias_error"] = {"band": 3, "table": _BY_MAGNITUDE}
    config = {
        "catalogue": columns_of(redshifts) | own,
        "deep": {"catalogue": {"file": deep, "id": "id"}, "field": {"area_deg2": 4}},
        "field": {"area_deg2": 1},
        "redshift_bins": {"min": 0, "max": 5.6, "width": 0.04},
        "som": {"shape": [14, 14]},
        "tomography": {"bins": 4},
        "bias": 0,
        "redshift_space": False,
    }
    if SHIFTS in terms:
        config["shifts"] = {"name": SHIFTS, "mean": _SHIFT_MEAN, "covariance": _SHIFT_COVARIANCE}
    return config


def without_wide(terms: set[str], rng: np.random.Generator) -> Trial:
    """5000 of DC2's galaxies calibrate the others, which are the lensing sample, in two fields."""
    table = dc2_fluxes().sample(frac=1, random_state=rng)
    table = table.assign(id=np.arange(len(table)), field=np.arange(len(table)) % 2)
    redshifts, deep, bands = table[:5000], table[5000:], numbered_bands(6)
    if ZERO_POINTS not in terms:
        return _configuration(redshifts, deep, terms, rng), deep
    deep = offset(deep, bands, rng.normal(0, _OFFSET, (2, 6))[deep.field])
    config = _configuration(
        offset(redshifts, bands, rng.normal(0, _OFFSET / 2, 6)), deep, terms, rng
    )
    config["catalogue"]["zero_point_error"] = _OFFSET / 2
    config["deep"]["catalogue"] |= {"zero_point_error": _OFFSET, "zero_point_field": "field"}
    return config, deep


def with_wide(terms: set[str], rng: np.random.Generator) -> Trial:
    """Mock galaxies in two deep fields, of which the first has redshifts, and a wide survey.

    In the transfer function's trials, each is injected only once.
    """
    galaxies, wide = population(10_000, rng), _wide()
    photometry = observe(true_fluxes(galaxies, DEEP_BANDS), DEEP_BANDS, rng=rng)
    deep = pd.DataFrame(np.hstack(photometry), columns=np.transpose(numbered_bands(9)).ravel())
    deep = deep.assign(z=galaxies.z, id=deep.index + 1, field=deep.index % 2)
    if ZERO_POINTS in terms:
        deep = offset(deep, numbered_bands(9), np.outer(deep.field, rng.normal(0, _OFFSET, 9)))
        columns = [(f"FLUX_{band}", f"FLUXERR_{band}") for band in "griz"]
        wide = offset(wide, columns, rng.normal(0, _OFFSET / 2, 4))
    config = _configuration(deep[deep.field == 0], deep, terms, rng)
    config["wide"] = {
        "catalogue": {"file": wide, "cuts": ["SELECTED == 1"], "weight": "WEIGHT"} | _WIDE_BANDS,
        "injections": {
            "file": injections(galaxies, 1 if TRANSFER in terms else 4, rng),
            "id": "DEEP_ID",
        },
        "som": {"shape": [8, 8]},
    }
    if ZERO_POINTS in terms:
        config["deep"]["catalogue"] |= {"zero_point_error": _OFFSET, "zero_point_field": "field"}
        config["deep"]["catalogue"]["zero_point_reference"] = 0
        config["wide"]["catalogue"]["zero_point_error"] = _OFFSET / 2
    return config, wide


def true_means(calibration: CalibrationData, lensed: pd.DataFrame) -> Floats:
    job = Classification.prepare(calibration, lensed, wide="FLUX_i" in lensed, columns=None)
    bins = job.in_memory()["TOMO_BIN"]
    return np.array(
        [np.average(lensed.z, weights=lensed.WEIGHT * (bins == b)) for b in (1, 2, 3, 4)]
    )


def _without(counts: Counts, names: set[str]) -> Counts:
    """As if those terms had not been declared."""
    if not (systematics := counts.systematics):
        return counts
    terms = tuple(term for term in systematics.terms if term.name not in names)
    mean = systematics.mean_shift * (SHIFTS not in names)
    return replace(counts, systematics=replace(systematics, terms=terms, mean_shift=mean))


def _trial(make: Callable[..., Trial], terms: set[str], seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    config, lensed = make(terms, rng)
    calibration = build_calibration(read_configuration(config))
    counts, error = calibration.counts(), []
    known = _SHIFT_MEAN * (SHIFTS in terms)
    truth = true_means(calibration, lensed)
    truth += rng.multivariate_normal(known, _SHIFT_COVARIANCE) * (SHIFTS in terms)
    for left_out in (set(), terms):
        sampler = Sampler(_without(counts, left_out), method="correlated", size=400, seed=seed)
        drawn = sampler.nz([np.zeros((len(counts.z_edges) - 1,) * 2)] * 2).mean_redshift
        error.append([drawn.mean(axis=0) - truth, drawn.std(axis=0, ddof=1)])
    return np.array([np.divide(*error[0]), np.divide(*error[1]), error[0][1]])


def pulls(make: Callable[..., Trial], terms: set[str], trials: int, each: Callable = map) -> Floats:
    """(declared, undeclared or the declared error; trial; bin). `each` may be a pool's map."""
    return np.swapaxes(list(each(partial(_trial, make, terms), range(trials))), 0, 1)


def main(chosen: list[str]) -> None:
    print("rms pulls when declared, and when not; then the declared error, in units of 0.01")
    every = {ZERO_POINTS, REDSHIFTS, SHIFTS}
    for make, cases in (
        (without_wide, [set(), *({term} for term in sorted(every)), every]),
        (with_wide, [set(), *({term} for term in sorted(every | {TRANSFER})), every | {TRANSFER}]),
    ):
        for terms in cases:
            name = f"{make.__name__}: {'all' if len(terms) > 1 else next(iter(terms), 'none')}"
            if not chosen or any(text in name for text in chosen):
                with Pool() as pool:
                    found = pulls(make, terms, _TRIALS, pool.map)
                row(name, np.sqrt(np.mean(found**2, axis=1)) * [[1], [1], [100]])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with threadpool_limits(1, "blas"):
        main(sys.argv[1:])
