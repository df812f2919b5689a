"""The uncertainty of n(z) in SACC files."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sacc
from scipy.interpolate import PchipInterpolator

from ..core.arrays import Floats, Ints
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.file_sets import in_natural_order
from ..files.opening import reading
from ..lensing.parameterisations import deviations, joint_prior
from .nz_tables import repeat_cautions, side_by_side
from .padding import is_curve_from_zero, padded, smooth_parts, smoothed
from .qp_files import from_qp
from .sacc_files import load_sacc, source_names, tracer_nz, with_tracers

log = logging.getLogger(__name__)

#: Where a tracer has several, they are alternatives, and the first of these is used.
_KINDS = (sacc.NZLinearUncertainty, sacc.NZShiftStretchUncertainty, sacc.NZShiftUncertainty)


def write_sacc_realisations(
    path: Path, ensembles: Mapping[str, RedshiftDistributions], notes: dict[str, Any]
) -> None:
    """Each sample's mean n(z) as tracers, with three alternative accounts of their uncertainty.

    `nz_shift` has the covariance of the mean redshifts, `nz_shift_stretch` that of the widths too,
    and `nz_linear` that of the whole n(z).
    """
    file = with_tracers(path, {name: each.average() for name, each in ensembles.items()})
    names, (mean, covariance) = list(file.tracers), joint_prior(list(ensembles.values()))
    of_shifts, of_both = np.linalg.cholesky(covariance[::2, ::2]), np.linalg.cholesky(covariance)
    linear = _linear_modes(list(ensembles.values()))
    for uncertainty, rows in (
        (sacc.NZShiftUncertainty("nz_shift", names, np.zeros(len(names)), of_shifts), 1),
        (sacc.NZShiftStretchUncertainty("nz_shift_stretch", names, mean, of_both), 2),
        (
            sacc.NZLinearUncertainty("nz_linear", names, linear),
            [len(file.tracers[n].z) for n in names],
        ),
    ):
        _name_rows(uncertainty, np.broadcast_to(rows, len(names)))
        file.add_tracer_uncertainty_object(uncertainty)
    file.metadata.update(notes)
    with atomic_path(path) as partial:
        (file.save_hdf5 if path.suffix in (".hdf5", ".h5") else file.save_fits)(str(partial))


def _name_rows(uncertainty: Any, counts: Ints) -> None:
    """Its table gains the column `tracer`, and each tracer's true number of rows.

    sacc would record the number of modes over that of the tracers.
    """
    table = uncertainty.to_table()
    table["tracer"] = np.repeat(uncertainty.tracer_names, counts)
    table.meta |= {f"TRACER_NAME_{i}_NPARAMS": int(count) for i, count in enumerate(counts)}
    uncertainty.to_table = lambda: table


def _linear_modes(ensembles: list[RedshiftDistributions]) -> Floats:
    """(tracer × row, mode), of all the samples together."""
    offsets = [deviations(ensemble) for ensemble in ensembles]
    _, scatter, directions = np.linalg.svd(np.hstack(offsets), False)
    ends = np.cumsum([own.shape[1] for own in offsets])[:-1]
    each = zip(ensembles, np.split(directions * scatter[:, None], ends, axis=1), strict=True)
    return np.vstack([_on_tracer_rows(ensemble.average(), modes) for ensemble, modes in each])


def _on_tracer_rows(mean: RedshiftDistributions, modes: Floats) -> Floats:
    """From (mode, bin × z). A change keeps the mean's shape within its redshift bin."""
    if is_curve_from_zero(mean):
        return modes.T
    modes = modes.reshape(-1, *mean.shape)
    relative = np.divide(modes, mean.density, out=0 * modes, where=mean.density > 0)
    curve = smoothed(mean)
    fine = curve.with_density(np.repeat(relative, smooth_parts(mean), axis=-1) * curve.density)
    return padded(fine).density.reshape(len(modes), -1).T


def read_sacc_realisations(
    path: Path, size: int, rng: np.random.Generator
) -> RedshiftDistributions:
    """The tracers' qp ensembles, `size` draws from their uncertainties, or their extra columns."""
    file = load_sacc(path)
    names = source_names(path, file)
    repeat_cautions(path, file.metadata.get("cautions"))
    tracers = [file.tracers[name] for name in names]
    if all(hasattr(tracer, "ensemble") and tracer.ensemble.npdf > 1 for tracer in tracers):
        return from_qp(path, [tracer.ensemble for tracer in tracers], one_bin_each=True)
    drawn: dict[str, RedshiftDistributions] = {}
    for kind in _KINDS:
        for found in file.tracer_uncertainties.values():
            if isinstance(found, kind) and set(found.tracer_names) & set(names) - drawn.keys():
                log.info(
                    "%s: drawing %d Gaussian realisations from %s.", path.name, size, found.name
                )
                with reading(path, "a SACC n(z) uncertainty"):
                    drawn = _draw(path, file, found, size, rng) | drawn
    for name, tracer in zip(names, tracers, strict=True):
        columns = getattr(tracer, "extra_columns", {})
        if name not in drawn and len(columns) > 1:
            log.info(
                "%s: the %d extra columns of %s are realisations.", path.name, len(columns), name
            )
            rows = np.array([columns[key] for key in sorted(columns, key=in_natural_order)])
            drawn[name] = tracer_nz(path, file, name, rows)
    if lacking := [name for name in names if name not in drawn]:
        raise InputError(
            f"{path} has no qp ensembles, uncertainty or extra columns for {', '.join(lacking)}. "
            "Add them, with a zero error if there is none, or use 'nzsv draw --format sacc'."
        )
    return side_by_side(path, [drawn[name] for name in names])


def _draw(
    path: Path, file: sacc.Sacc, uncertainty: Any, size: int, rng: np.random.Generator
) -> dict[str, RedshiftDistributions]:
    names, mean = list(uncertainty.tracer_names), np.array(uncertainty.mean, float)
    matrix = np.array(uncertainty.linear_transformation, float)
    if not isinstance(uncertainty, sacc.NZLinearUncertainty) and not np.tril(matrix, -1).any():
        matrix = matrix.T  # nz_prior stores the upper Cholesky factor
    values = mean + rng.standard_normal((size, matrix.shape[1])) @ matrix.T
    if isinstance(uncertainty, sacc.NZLinearUncertainty):
        stored = [file.tracers[name].nz for name in names]
        changes = np.split(values, np.cumsum([len(nz) for nz in stored])[:-1], axis=1)
        parts = zip(names, stored, changes, strict=True)
        return {name: tracer_nz(path, file, name, nz + change) for name, nz, change in parts}
    shifts, stretches = values, np.ones(values.shape)
    if isinstance(uncertainty, sacc.NZShiftStretchUncertainty):
        # sacc's own text gives two orders of these parameters. A stretch is the one near 1.
        is_stretch = mean > 0.5
        if is_stretch.sum() != len(names):
            raise InputError(
                f"{path}: {uncertainty.name} must have a shift near 0 and a stretch near 1 for "
                "each tracer. Check its mean."
            )
        shifts, stretches = values[:, ~is_stretch], values[:, is_stretch]
        if len(names) > 1 and is_stretch[len(names) :].all():
            # sacc's text for this order: n((z − z̄) w + z̄ − δ). nz_prior writes the other order.
            shifts, stretches = shifts / stretches, 1 / stretches
            log.warning(
                "%s: %s lists its shifts first, so a stretch above 1 narrows n(z), as sacc's "
                "manual says. To widen it, as nz_prior does, list each tracer's two together.",
                path.name, uncertainty.name,
            )  # fmt: skip
    parts = zip(names, shifts.T, stretches.T, strict=True)
    return {name: _moved(tracer_nz(path, file, name), *move) for name, *move in parts}


def _moved(nz: RedshiftDistributions, shift: Floats, stretch: Floats) -> RedshiftDistributions:
    """n((z − z̄ − δ)/w + z̄), as nz_prior defines it. The end bins keep any overflow."""
    edges, mean = nz.z_edges, nz.mean_redshift[0]
    origins = np.clip((edges - mean - shift[:, None]) / stretch[:, None] + mean, *edges[[0, -1]])
    origins[:, [0, -1]] = edges[[0, -1]]
    below = PchipInterpolator(edges, np.append(0, np.cumsum(nz.fractions)))(origins)
    return RedshiftDistributions.from_counts(edges, np.diff(below)[:, None], nz.z)
