"""The SACC format of LSST DESC: shear data and n(z) tracers."""

import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sacc
from astropy.io import fits

from ..core.arrays import Floats
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError
from ..files.file_sets import in_natural_order
from ..files.opening import file_kind, reading
from ..lensing.data import CL, XI_MINUS, XI_PLUS, ShearData, Window
from .kinds import SHEAR
from .nz_tables import side_by_side, tabulated_nz
from .padding import is_curve_from_zero, padded, smooth_parts, smoothed, unpadded

log = logging.getLogger(__name__)

#: Metadata for the arguments of `padded`, and for the rows into which `smoothed` cut each bin.
_PADDED, _SMOOTHED = "nzsv_padded", "nzsv_smoothed"
_SIMULATIONS = "nzsv_simulations"
#: The power of ℓ that weighs each kind of top hat.
_MEASURES = {sacc.TopHatWindow: 0, sacc.LogTopHatWindow: -1}
_TYPES = {
    "galaxy_shear_xi_plus": XI_PLUS,
    "galaxy_shear_xi_minus": XI_MINUS,
    "xi_plus_re": XI_PLUS,
    "xi_minus_re": XI_MINUS,
    "galaxy_shear_cl_ee": CL,
    "cl_ee": CL,
}


def load_sacc(path: Path) -> sacc.Sacc:
    load = sacc.Sacc.load_hdf5 if file_kind(path) == "hdf5" else sacc.Sacc.load_fits
    try:
        with reading(path, "a SACC file"):
            return load(str(path))
    except ImportError:
        raise InputError(f"{path} has tracers that need qp. Run 'pip install qp-prob'.") from None


def _is_shear(file: sacc.Sacc, point: Any) -> bool:
    tracers = [file.tracers[name] for name in point.tracers]
    return point.data_type in _TYPES and all(hasattr(tracer, "nz") for tracer in tracers)


def source_names(path: Path, file: sacc.Sacc) -> list[str]:
    names = {name for point in file.data if _is_shear(file, point) for name in point.tracers}
    if not file.data:
        kinds = {name: t.quantity for name, t in file.tracers.items() if hasattr(t, "nz")}
        names = {name for name in kinds if kinds[name] == "galaxy_shear"} or {
            name
            for name in kinds
            if kinds[name] in (None, "generic") and "lens" not in name.lower()
        }
        if aside := kinds.keys() - names:
            log.info(
                "%s: left aside %s, which are no sources.", path.name, ", ".join(sorted(aside))
            )
    if not names:
        raise InputError(f"{path} holds no cosmic shear with n(z) tracers. Check the file.")
    return sorted(names, key=in_natural_order)


def tracer_nz(
    path: Path, file: sacc.Sacc, name: str, density: Floats | None = None
) -> RedshiftDistributions:
    """One tracer's n(z), or a (..., z) `density` on its grid, without the rows that we add."""
    tracer = file.tracers[name]
    z, density = tracer.z, np.asarray(tracer.nz if density is None else density, float)
    suffix = f"_{name.rpartition('_')[0]}" * (_PADDED not in file.metadata)
    rows = unpadded(int(file.metadata.get(_PADDED + suffix, 0)), len(z))[0]
    z, density = z[rows], density[..., None, rows]
    if (parts := int(file.metadata.get(_SMOOTHED + suffix, 1))) > 1 and len(z) % parts == 0:
        z, density = (a.reshape(*a.shape[:-1], -1, parts).mean(axis=-1) for a in (z, density))
    return tabulated_nz(path, z, density)


def tracers_nz(path: Path, file: sacc.Sacc, names: list[str]) -> RedshiftDistributions:
    return side_by_side(path, [tracer_nz(path, file, name) for name in names])


def read_sacc_nz(path: Path) -> RedshiftDistributions:
    file = load_sacc(path)
    return tracers_nz(path, file, source_names(path, file))


def read_sacc(path: Path) -> ShearData:
    """The file's ξ± and E-mode C_ℓ. Other probes are left aside with a note."""
    file = load_sacc(path)
    rows = [i for i, point in enumerate(file.data) if _is_shear(file, point)]
    if not rows or not file.has_covariance():
        raise InputError(
            f"{path} must hold cosmic shear ξ± or C_ℓ, and a covariance. Check the file."
        )
    for kind, count in Counter(p.data_type for p in file.data if not _is_shear(file, p)).items():
        log.info("%s: left aside %s (%d points).", path.name, kind, count)
    names, points = source_names(path, file), [file.data[row] for row in rows]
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
            measure=np.array([_MEASURES.get(type(p.tags.get("window")), np.nan) for p in points]),
            values=file.mean[rows].astype(float),
            covariance=np.array(file.covariance.dense[np.ix_(rows, rows)], float),
            nz=tracers_nz(path, file, names),
            recorded_simulations=int(file.metadata.get(_SIMULATIONS, 0)) or None,
        )


def with_tracers(path: Path, samples: Mapping[str, RedshiftDistributions]) -> sacc.Sacc:
    """A new file that has each sample's bins as NAME_0, NAME_1, …"""
    file = sacc.Sacc()
    for name, nz in samples.items():
        _add_tracers(path, file, name, nz, own_marks=len(samples) > 1)
    return file


def _add_tracers(
    path: Path, file: sacc.Sacc, name: str, nz: RedshiftDistributions, *, own_marks: bool
) -> None:
    """With `own_marks`, the record of the rows that we add is for this sample alone."""
    widths = np.diff(nz.z_edges)
    is_curve = is_curve_from_zero(nz)
    if np.ptp(widths) > 1e-6 * widths.max() and not is_curve:
        raise InputError(
            f"{path}: SACC keeps no bin edges, so it needs redshift bins of one width. "
            "Choose another format, or build with even bins."
        )
    table = nz if is_curve else padded(smoothed(nz))
    quantity = "galaxy_density" if "lens" in name.lower().replace("lensing", "") else "galaxy_shear"
    for i, density in enumerate(table.density):
        file.add_tracer("NZ", f"{name}_{i}", table.z, density, quantity=quantity)
    if not is_curve:
        suffix = f"_{name}" * own_marks
        file.metadata.update({_PADDED + suffix: 1, _SMOOTHED + suffix: smooth_parts(nz)})


def write_sacc_shear(path: Path, data: ShearData) -> None:
    """ξ± with their angles and edges in arcmin."""
    assert data.nz is not None
    file = with_tracers(path, {"source": data.nz})
    tracers = list(file.tracers)
    types = {kind: name for name, kind in _TYPES.items() if name.startswith("galaxy_shear")}
    for point, (low, high) in enumerate(data.scale_range):
        pair = tuple(tracers[b] for b in data.bins[point])
        angles = {"theta": data.scale[point], "theta_min": low, "theta_max": high}
        file.add_data_point(types[data.statistic[point]], pair, data.values[point], **angles)
    file.add_covariance(data.covariance)
    if data.recorded_simulations:
        file.metadata[_SIMULATIONS] = data.recorded_simulations
    with atomic_path(path) as partial:
        file.save_fits(str(partial))
        fits.setval(partial, "NZSVKIND", value=SHEAR)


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
