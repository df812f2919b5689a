"""The SACC format of LSST DESC: shear data and n(z) uncertainties."""

import logging
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import sacc

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.atomic import atomic_path
from ..files.opening import file_kind, reading
from ..lensing.data import CL, XI_MINUS, XI_PLUS, ShearData, Window
from ..lensing.parameterisations import Shifts
from .nz_tables import repeat_cautions, tabulated_nz

log = logging.getLogger(__name__)

_TYPES = {
    "galaxy_shear_xi_plus": XI_PLUS,
    "galaxy_shear_xi_minus": XI_MINUS,
    "galaxy_shear_cl_ee": CL,
    "cl_ee": CL,
}


def _load(path: Path) -> sacc.Sacc:
    with reading(path, "a SACC file"):
        return (sacc.Sacc.load_hdf5 if file_kind(path) == "hdf5" else sacc.Sacc.load_fits)(
            str(path)
        )


def _in_natural_order(names: set[str]) -> list[str]:
    """So that source_10 follows source_9."""
    return sorted(names, key=lambda n: re.sub(r"\d+", lambda number: number[0].zfill(9), n))


def _is_shear(file: sacc.Sacc, point: Any) -> bool:
    tracers = [file.tracers[name] for name in point.tracers]
    return point.data_type in _TYPES and all(hasattr(tracer, "nz") for tracer in tracers)


def _source_names(path: Path, file: sacc.Sacc) -> list[str]:
    names = {name for point in file.data if _is_shear(file, point) for name in point.tracers}
    if not file.data:
        names = {name for name, tracer in file.tracers.items() if hasattr(tracer, "nz")}
    if not names:
        raise InputError(f"{path} holds no cosmic shear with n(z) tracers. Check the file.")
    return _in_natural_order(names)


def _nz(path: Path, file: sacc.Sacc, names: list[str]) -> RedshiftDistributions:
    """Tracers on different grids are interpolated to one that is as fine and as wide."""
    tracers = [file.tracers[name] for name in names]
    z = tracers[0].z
    if any(not np.array_equal(tracer.z, z) for tracer in tracers):
        step = min(np.median(np.diff(tracer.z)) for tracer in tracers)
        z = np.arange(min(t.z[0] for t in tracers), max(t.z[-1] for t in tracers) + step / 2, step)
    return tabulated_nz(path, z, np.array([np.interp(z, t.z, t.nz, 0, 0) for t in tracers]))


def read_sacc_nz(path: Path) -> RedshiftDistributions:
    file = _load(path)
    return _nz(path, file, _source_names(path, file))


def read_sacc(path: Path) -> ShearData:
    """The file's ξ± and E-mode C_ℓ. Other probes are left aside with a note."""
    file = _load(path)
    rows = [i for i, point in enumerate(file.data) if _is_shear(file, point)]
    if not rows or not file.has_covariance():
        raise InputError(
            f"{path} must hold cosmic shear ξ± or C_ℓ, and a covariance. Check the file."
        )
    for kind, count in Counter(p.data_type for p in file.data if not _is_shear(file, p)).items():
        log.info("%s: left aside %s (%d points).", path.name, kind, count)
    names, points = _source_names(path, file), [file.data[row] for row in rows]
    log.info("%s: the tomographic bins are %s.", path.name, ", ".join(names))
    with reading(path, "SACC shear data"):
        statistic = np.array([_TYPES[point.data_type] for point in points])
        scale = [
            p.tags["ell" if s == CL else "theta"] for p, s in zip(points, statistic, strict=True)
        ]
        return ShearData(
            name=str(path),
            statistic=statistic,
            bins=np.array([[names.index(name) for name in point.tracers] for point in points]),
            scale=np.array(scale, float),
            scale_range=np.array([_edges(point) for point in points], float),
            windows=tuple(_window(path, point) for point in points),
            values=file.mean[rows].astype(float),
            covariance=np.array(file.covariance.dense[np.ix_(rows, rows)], float),
            nz=_nz(path, file, names),
        )


def _edges(point: Any) -> tuple[float, float]:
    window = point.tags.get("window")
    if hasattr(window, "min"):
        return window.min, window.max
    return point.tags.get("theta_min", np.nan), point.tags.get("theta_max", np.nan)


def _window(path: Path, point: Any) -> Window | None:
    window = point.tags.get("window")
    if not hasattr(window, "weight"):
        return None
    if _TYPES[point.data_type] != CL:
        raise InputError(f"{path}: tabulated windows are read for C_ℓ only. Give ξ± top-hat bins.")
    weight = (
        window.weight if window.weight.ndim == 1 else window.weight[:, point.tags["window_ind"]]
    )
    return np.array(window.values, float), np.array(weight, float)


def write_sacc_realisations(
    path: Path, ensemble: RedshiftDistributions, notes: dict[str, Any]
) -> None:
    """The mean n(z) as tracers source_0, …, with two alternative accounts of their uncertainty.

    `nz_shift` has the covariance of the mean redshifts, and `nz_linear` that of the whole n(z).
    """
    widths = np.diff(ensemble.z_edges)
    if np.ptp(widths) > 1e-6 * widths.max():
        raise InputError(
            f"{path}: SACC keeps no bin edges, so it needs redshift bins of one width. "
            "Choose another format, or build with even bins."
        )
    file, mean = sacc.Sacc(), ensemble.average()
    names = [f"source_{i}" for i in range(mean.n_bins)]
    for name, density in zip(names, mean.density, strict=True):
        file.add_tracer("NZ", name, mean.z, density, quantity="galaxy_shear")
    deviations = (ensemble.density - mean.density).reshape(len(ensemble.density), -1)
    _, scatter, directions = np.linalg.svd(deviations / np.sqrt(len(deviations)), False)
    root = Shifts.of_ensemble(ensemble).root
    for uncertainty in (
        sacc.NZShiftUncertainty("nz_shift", names, np.zeros(len(names)), root),
        sacc.NZLinearUncertainty("nz_linear", names, directions.T * scatter),
    ):
        file.add_tracer_uncertainty_object(uncertainty)
    file.metadata.update(notes)
    with atomic_path(path) as partial:
        (file.save_hdf5 if path.suffix in (".hdf5", ".h5") else file.save_fits)(str(partial))


def read_sacc_realisations(
    path: Path, size: int, rng: np.random.Generator
) -> RedshiftDistributions:
    """The tracers' qp ensembles, or else `size` draws from a linear or a shift uncertainty."""
    file = _load(path)
    names = _source_names(path, file)
    repeat_cautions(path, file.metadata.get("cautions"))
    tracers = [file.tracers[name] for name in names]
    if all(hasattr(tracer, "ensemble") and tracer.ensemble.npdf > 1 for tracer in tracers):
        from .qp_files import from_qp

        return from_qp(path, [tracer.ensemble for tracer in tracers])
    for kind in (sacc.NZLinearUncertainty, sacc.NZShiftUncertainty):
        for found in file.tracer_uncertainties.values():
            if isinstance(found, kind) and set(found.tracer_names) == set(names):
                log.info(
                    "%s: drawing %d Gaussian realisations from %s.", path.name, size, found.name
                )
                with reading(path, "a SACC n(z) uncertainty"):
                    drawn = _draw(path, file, found, size, rng)
                order = [list(found.tracer_names).index(name) for name in names]
                return drawn.with_density(drawn.density[:, order])
    raise InputError(
        f"{path} has no qp ensembles, and no linear or shift uncertainty that covers "
        f"{', '.join(names)}. Write one with 'nzsv draw --format sacc'."
    )


def _draw(
    path: Path, file: sacc.Sacc, uncertainty: Any, size: int, rng: np.random.Generator
) -> RedshiftDistributions:
    names, matrix = (
        list(uncertainty.tracer_names),
        np.array(uncertainty.linear_transformation, float),
    )
    nz, normals = _nz(path, file, names), rng.standard_normal((size, matrix.shape[1]))
    if isinstance(uncertainty, sacc.NZShiftUncertainty):
        shifts = Shifts(nz, np.array(uncertainty.mean, float), matrix @ matrix.T)
        return nz.with_density(np.array([shifts(amplitudes).density for amplitudes in normals]))
    stored: Floats = np.array([file.tracers[name].nz for name in names])
    return tabulated_nz(path, nz.z, stored + (normals @ matrix.T).reshape(size, *stored.shape))
