"""Shear data with known truth, for a calibration that was built from a mock."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..calibration.data import CalibrationData
from ..calibration.file import read_calibration
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_integer, named
from ..cosmology.boltzmann import fiducial_cosmology
from ..files.atomic import check_ending
from ..formats.kinds import MOCK_SHEAR, check_replaceable
from ..formats.twopoint import write_twopoint
from ..lensing.data import ShearData
from ..lensing.prediction import Nuisance
from ..mocks.catalogues import population
from ..mocks.photometry import DEEP_BANDS, observe, true_fluxes
from ..mocks.shear import Survey, mock_shear
from ..resampling.sampler import catalogue_nz

MOCK_ALIGNMENT = 0.5
_GALAXIES_FOR_TRUTH = 400_000
_SURVEY = Survey(area_deg2=2000, galaxies_per_arcmin2=6)


def true_nz(calibration: CalibrationData, rng: np.random.Generator) -> RedshiftDistributions:
    """That of mock galaxies from the whole sky, sorted into the calibration's bins."""
    sorting, names = (
        calibration.binning.sorting(calibration.cells),
        calibration.cells.photometry.bands,
    )
    if sorting.photo_z or "cell" in sorting.cells.column_keys:
        raise InputError(
            "mock shear sorts new galaxies by their fluxes alone, so it cannot follow 'cell' or "
            "bins on a column. Use real shear data."
        )
    if sorting.caution or not DEEP_BANDS.keys() >= set(names):
        raise InputError(
            "mock shear needs a calibration of a catalogue from 'nzsv mock', without a wide "
            "survey. Build one, or use real shear data."
        )
    galaxies, bands = population(_GALAXIES_FOR_TRUTH, rng), {n: DEEP_BANDS[n] for n in names}
    photometry = observe(true_fluxes(galaxies, bands), bands, rng=rng)
    weights = calibration.membership[:, sorting.cells.place(*photometry, galaxies.z)[0]]
    counts = [np.histogram(galaxies.z, calibration.z_edges, weights=row)[0] for row in weights]
    return RedshiftDistributions.from_counts(calibration.z_edges, np.array(counts))


def shear_of(calibration: CalibrationData, truth: RedshiftDistributions) -> ShearData:
    """ξ± of the true n(z) at Planck 2018. As in a survey's file, its n(z) is the estimated one."""
    cosmology = fiducial_cosmology(truth.z_edges[-1])
    shear = mock_shear(truth, cosmology, _SURVEY, Nuisance(MOCK_ALIGNMENT))
    return replace(shear, nz=catalogue_nz(calibration.counts()))


def write_mock_shear(output: Path, calibration_file: Path, seed: int, force: bool) -> float:
    """Returns the true S8."""
    check_ending(output, ".fits", ".fit")
    check_replaceable(output, MOCK_SHEAR, calibration_file, force=force)
    calibration = read_calibration(calibration_file)
    with named(calibration_file):
        truth = true_nz(calibration, np.random.default_rng(check_integer(seed, "--seed")))
    write_twopoint(output, shear_of(calibration, truth))
    return fiducial_cosmology(truth.z_edges[-1]).s8
