"""Shear data and clustering redshifts with known truth, for any calibration."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..calibration.stored.data import CalibrationData
from ..calibration.stored.file import read_calibration
from ..calibration.uses.classify import Classification
from ..calibration.uses.drawing import Drawing
from ..calibration.uses.sources import Source
from ..catalogues.cuts import Selection, parse_cuts
from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_integer, named
from ..cosmology.boltzmann import fiducial_cosmology
from ..files.outputs import check_ending
from ..formats.kinds import MOCK, MOCK_CLUSTERING, MOCK_SHEAR, check_replaceable
from ..formats.twopoint import write_twopoint
from ..lensing.data import ShearData
from ..lensing.prediction import Nuisance
from ..lensing.survey import shear_spectra
from ..mocks.catalogues import BOOKKEEPING, Columns, deep_sky, wide_survey
from ..mocks.files import write_columns
from ..mocks.references import mock_clustering
from ..mocks.shapes import sheared_galaxies
from ..mocks.shear import mock_shear
from ..resampling.sampler import catalogue_nz
from ..settings.shear_survey import Survey, parse_survey

log = logging.getLogger(__name__)

MOCK_ALIGNMENT = 0.5
_GALAXIES_FOR_TRUTH, _GALAXIES_TO_TRY = 400_000, 100
_SURVEY = Survey(area_deg2=2000, galaxies_per_arcmin2=6)
_Mock = Callable[[int, np.random.Generator], Columns]
#: Each kind of mock catalogue, and its column of true redshifts.
_MOCKS: tuple[tuple[_Mock, str], ...] = ((deep_sky, "ZMINCHI2"), (wide_survey, "Z_TRUE"))


def true_nz(calibration: CalibrationData, rng: np.random.Generator) -> RedshiftDistributions:
    """That of mock galaxies from the whole sky, selected and sorted as the lensing sample is.

    Where the calibration needs columns that no mock has, it is one of its own realisations.
    """
    cuts = parse_cuts(calibration.selection.cuts)
    physical = tuple(cut.text for cut in cuts if cut.column not in BOOKKEEPING)
    selection = replace(calibration.selection, cuts=physical)
    for mock, redshift in _MOCKS:
        if _can_sort(calibration, selection, mock(_GALAXIES_TO_TRY, np.random.default_rng(1))):
            log.info("The true n(z) is that of new mock galaxies.")
            return _sorted_nz(calibration, selection, mock(_GALAXIES_FOR_TRUTH, rng), redshift)
    log.info("No mock has this calibration's columns, so the true n(z) is one of its realisations.")
    source, seed = Source.from_calibration(calibration), int(rng.integers(2**53))
    drawing = Drawing.prepare(source, method="correlated", seed=seed)
    return drawing.nz(1).average()


def _job(calibration: CalibrationData, selection: Selection, galaxies: Columns) -> Classification:
    sorting = calibration.binning.lensing_sorting(calibration.cells)
    return Classification.of(galaxies, sorting, calibration.target, selection, {"id": None})


def _can_sort(calibration: CalibrationData, selection: Selection, galaxies: Columns) -> bool:
    if not selection.columns <= galaxies.keys():
        return False
    try:
        job = _job(calibration, selection, galaxies)
        job.place(next(job.pieces()))
    except InputError:
        return False
    return True


def _sorted_nz(
    calibration: CalibrationData, selection: Selection, galaxies: Columns, redshift: str
) -> RedshiftDistributions:
    found = _job(calibration, selection, galaxies).in_memory()
    weight = np.ones(len(found["TOMO_BIN"])) * found.get("GOLD_WEIGHT", 1.0)
    if selection.weight_column:
        weight *= galaxies[selection.weight_column]
    bins = np.arange(len(calibration.membership) + 1) + 0.5
    edges = [bins, calibration.z_edges]
    counts = np.histogram2d(found["TOMO_BIN"], galaxies[redshift], edges, weights=weight)[0]
    return RedshiftDistributions.from_counts(calibration.z_edges, counts)


def shear_of(
    calibration: CalibrationData, truth: RedshiftDistributions, survey: Survey = _SURVEY
) -> ShearData:
    """Shear of the true n(z) at Planck 2018. As in a survey's file, its n(z) is the estimate."""
    cosmology = fiducial_cosmology(truth.z_edges[-1])
    shear = mock_shear(truth, cosmology, survey, Nuisance(MOCK_ALIGNMENT))
    return replace(shear, nz=catalogue_nz(calibration.counts()))


def _truth_for(
    output: Path, kind: str, calibration_file: Path, rng: np.random.Generator, force: bool
) -> tuple[CalibrationData, RedshiftDistributions]:
    """All the mocks of one calibration and seed have one true n(z)."""
    check_replaceable(output, kind, calibration_file, force=force)
    calibration = read_calibration(calibration_file)
    with named(calibration_file):
        return calibration, true_nz(calibration, rng)


def write_mock_shear(
    output: Path, calibration_file: Path, seed: int, force: bool, given: str | None = None
) -> tuple[float, Survey]:
    """Returns the true S8, and the survey: the `given` one, or else a small one."""
    check_ending(output, ".fits", ".fit")
    survey = _SURVEY if given is None else parse_survey(given)
    rng = np.random.default_rng(check_integer(seed, "--seed"))
    calibration, truth = _truth_for(output, MOCK_SHEAR, calibration_file, rng, force)
    if given is not None:
        survey = survey.shared_by(calibration.bin_shares())
    write_twopoint(output, shear_of(calibration, truth, survey))
    return fiducial_cosmology(truth.z_edges[-1]).s8, survey


def write_mock_shapes(output: Path, calibration_file: Path, seed: int, force: bool) -> float:
    """Returns the true S8."""
    check_ending(output, ".fits", ".fit", ".csv")
    rng = np.random.default_rng(check_integer(seed, "--seed"))
    truth = _truth_for(output, MOCK, calibration_file, rng, force)[1]
    cosmology = fiducial_cosmology(truth.z_edges[-1])
    spectra = shear_spectra(truth, cosmology, Nuisance(MOCK_ALIGNMENT))
    write_columns(output, sheared_galaxies(spectra, rng))
    return cosmology.s8


def write_mock_clustering(output: Path, calibration_file: Path, seed: int, force: bool) -> Floats:
    """Returns the true mean redshifts."""
    check_ending(output, ".csv")
    rng = np.random.default_rng(check_integer(seed, "--seed"))
    truth = _truth_for(output, MOCK_CLUSTERING, calibration_file, rng, force)[1]
    write_columns(output, mock_clustering(truth, rng))
    return truth.mean_redshift
