"""From measured ξ± to the data file that a chain reads."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError, check_integer
from ..cosmology.boltzmann import fiducial_cosmology
from ..files.outputs import check_ending
from ..formats.covariance_order import chosen_rows, read_covariance
from ..formats.kinds import SHEAR, check_replaceable
from ..formats.shear_checks import checked_covariance, warn_of_suspicious
from ..formats.treecorr import Correlation, Pair, pairs_named, read_correlation
from ..formats.twopoint import write_twopoint
from ..lensing.angular import ANGLES_ARCMIN
from ..lensing.bin_edges import parse_bin_edges
from ..lensing.data import XI_MINUS, ShearData
from ..lensing.mix_ups import about_mix_ups
from ..lensing.prediction import Nuisance
from ..settings.given import plain
from ..settings.shear_survey import Survey, parse_survey
from .given_nz import bin_shares, given_nz, opened

log = logging.getLogger(__name__)

_NOISE_RATIO = 1.3
_HALF_THE_SKY = 180.001 * 60  # arcmin


def write_shear(
    path: str | Path,
    measurements: str | Path | Mapping[tuple[int, int], Any],
    *,
    nz: Any,
    covariance: Any = None,
    survey: Any = None,
    order: str | None = None,
    bin_edges: Sequence[float] | None = None,
    n_simulations: int | None = None,
    force: bool = False,
) -> None:
    """Pack measured ξ±, their covariance and an n(z) into one data file.

    Parameters
    ----------
    path
        A name that ends in ``.fits`` gives a twopoint file, and one in ``.sacc`` a SACC file.
    measurements
        A pattern such as ``"xi_{i}_{j}.txt"``, or a dict with an entry for each pair ``(i, j)``
        of tomographic bins, numbered from 0 or from 1. An entry is a file of TreeCorr's, its
        ``GGCorrelation``, or a table with the columns ``xip`` and ``xim``. A table may also have
        ``meanr`` in arcmin, ``sigma_xip`` and ``sigma_xim``.
    covariance
        A square array, a text, npy or FITS file of one, or CosmoCov's list of its elements.
    survey
        In its place, a survey as in `forecast`. The covariance is then that of Planck 2018, without
        the connected non-Gaussian term.
    nz
        A calibration or its file, realisations, a file of n(z), or arrays ``(z, density)``.
    order
        That of the covariance: ``"cosmosis"``, ``"treecorr"``, or either with ``"-by-column"``.
        ``"-minus-first"`` at the end puts ξ− before ξ+. It is found from the measurements' own
        errors where they can tell.
    bin_edges
        In arcmin, where the measurements do not record them. Two numbers are the ends of
        logarithmic bins.
    n_simulations
        The number of simulations or jackknife patches that the covariance is from. A chain then
        corrects its inverse.
    force
        Replace the file even if it is of another kind.
    """
    path = Path(path)
    check_ending(path, ".fits", ".fit", ".sacc")
    if (covariance is None) == (survey is None):
        raise InputError("give either a covariance, or a survey to compute one for.")
    if survey is not None and (order or n_simulations):
        raise InputError("a survey's covariance has no order and no simulations. Leave those out.")
    given = measurements if isinstance(measurements, Mapping) else pairs_named(str(measurements))
    files = [each for each in (covariance, nz, *given.values()) if isinstance(each, str | Path)]
    check_replaceable(path, SHEAR, *files, force=force)
    if n_simulations is not None:
        n_simulations = check_integer(n_simulations, "n_simulations", minimum=1)
    nz = opened(nz)
    distributions = given_nz(nz)
    edges = None if bin_edges is None else parse_bin_edges(plain(bin_edges))
    by_pair = _numbered_from_0(given, distributions.n_bins)
    measured = [read_correlation(each, pair, edges) for pair, each in by_pair.items()]
    _check_same_bins(measured)

    pairs, edges = np.array(list(by_pair)), measured[0].edges
    values = np.stack([each.values for each in measured], axis=1)
    errors = [each.errors for each in measured if each.errors is not None]
    name = "the survey's covariance"
    matrix: Floats = np.eye(values.size)
    if survey is None:
        name, matrix = read_covariance(covariance, values.size)
        own_errors = np.stack(errors, axis=1) if len(errors) == len(measured) else None
        rows = chosen_rows(name, np.diag(matrix), pairs, own_errors, order).ravel()
        matrix = matrix[np.ix_(rows, rows)]
    statistic, pair, angle = np.indices(values.shape).reshape(3, -1)
    data = ShearData(
        name=name,
        statistic=statistic,
        bins=pairs[pair],
        scale=np.array([each.angles for each in measured])[pair, angle],
        scale_range=np.column_stack([edges[:-1], edges[1:]])[angle],
        windows=(None,) * values.size,
        values=values.ravel(),
        covariance=matrix,
        nz=distributions,
        recorded_simulations=n_simulations,
    )
    if survey is not None:
        data = _with_covariance_of(
            parse_survey(survey).shared_by(bin_shares(nz, distributions.n_bins)), data
        )
        if len(errors) == len(measured):
            _compare_noise(data, np.stack(errors, axis=1).ravel())
    _write(path, data.select(np.array([each.has_pairs for each in measured])[pair, angle]))
    for each in measured:
        if empty := np.sum(~each.has_pairs):
            log.warning("%s: left out %d angular bins with no pairs of galaxies.", each.name, empty)


def _with_covariance_of(survey: Survey, data: ShearData) -> ShearData:
    assert data.nz is not None
    cosmology = fiducial_cosmology(data.nz.z_edges[-1])
    log.info("The covariance is that of Planck 2018, without the connected non-Gaussian term.")
    return replace(data, covariance=survey.covariance(data, cosmology, Nuisance()))


def _compare_noise(data: ShearData, measured: Floats) -> None:
    """At the smallest angle, the errors are mostly the shape noise that TreeCorr has counted."""
    rows = (data.scale_range[:, 0] == data.scale_range.min()) & (data.statistic == XI_MINUS)
    rows &= measured > 0
    ratio = np.median(np.sqrt(np.diag(data.covariance))[rows] / measured[rows]) if rows.any() else 1
    if not 1 / _NOISE_RATIO < ratio < _NOISE_RATIO:
        log.warning(
            "at the smallest angle, the survey's errors are %.2g times the measurements' own. "
            "Check its area, its density, and that its shape_noise is for one component.",
            ratio,
        )


def _numbered_from_0(given: Mapping[Any, Any], n_bins: int) -> dict[Pair, Any]:
    """In order, with i ≤ j."""
    if not given or not all(isinstance(key, tuple) and len(key) == 2 for key in given):
        raise InputError("the measurements' keys must be pairs of bins, such as (1, 2).")
    labels = sorted({check_integer(b, "a tomographic bin") for pair in given for b in pair})
    first = min(labels[0], 1)
    if labels != list(range(first, first + n_bins)):
        raise InputError(
            f"the measurements are of the tomographic bins {labels}, but the n(z) has {n_bins} "
            "bins. Give the n(z) of these galaxies, and number their bins from 0 or from 1."
        )
    found: dict[Pair, Any] = {}
    for (i, j), each in sorted(given.items(), key=lambda item: item[0]):
        pair = int(min(i, j)) - first, int(max(i, j)) - first
        if pair in found:
            log.info("Left out the pair %d-%d, which repeats %d-%d.", i, j, j, i)
        found.setdefault(pair, each)
    if missing := n_bins * (n_bins + 1) // 2 - len(found):
        log.warning("%d pairs of the %d bins have no measurement.", missing, n_bins)
    return dict(sorted(found.items(), key=lambda item: item[0]))


def _check_same_bins(measured: list[Correlation]) -> None:
    first = measured[0]
    for each in measured:
        if len(each.edges) != len(first.edges) or not np.allclose(each.edges, first.edges, 1e-3):
            raise InputError(
                f"{each.name} has other angular bins than {first.name}. Measure every pair alike, "
                "and cut the scales in the chain."
            )


def _write(path: Path, data: ShearData) -> None:
    if not len(data.values):
        raise InputError("no angular bin has a pair of galaxies. Check the unit of the angles.")
    if (widest := data.scale_range.max()) > _HALF_THE_SKY:
        raise InputError(
            f"the angles reach {widest / 60:.4g}°, but no two galaxies are over 180° apart. Check "
            "their unit, which is TreeCorr's sep_units or else arcmin."
        )
    warn_of_suspicious(data)
    for fault in _faults_that_cuts_can_mend(data):
        log.warning("%s A chain will refuse it, unless its scale cuts mend that.", fault)
    for caution in about_mix_ups(data):
        log.warning("%s: %s", path.name, caution)
    if path.suffix.lower() == ".sacc":
        from ..formats.sacc_files import write_sacc_shear

        write_sacc_shear(path, data)
    else:
        write_twopoint(path, data, SHEAR)
    log.info("%s has %d values of ξ± in %d bins.", path.name, len(data.values), data.n_bins)


def _faults_that_cuts_can_mend(data: ShearData) -> Iterator[str]:
    edges, simulations = data.scale_range[data.scale_range > 0], data.recorded_simulations
    if edges.min() < ANGLES_ARCMIN[0] or edges.max() > ANGLES_ARCMIN[1]:
        yield "Some angles are not between 0.02′ and 90°. Check their unit."
    if simulations and simulations < len(data.values) + 3:
        yield (
            f"{simulations} simulations cannot give the covariance of {len(data.values)} points, "
            f"but only of {max(simulations - 3, 0)}."
        )
    try:
        checked_covariance(data)
    except InputError as reason:
        yield str(reason)
