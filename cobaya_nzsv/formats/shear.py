"""Shear data and n(z) from a file in any of the formats that hold them."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..core.arrays import Floats, middles
from ..core.atomic import atomic_path
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_choice, check_keys, named
from ..files.opening import existing, file_kind, reading
from ..lensing.bin_edges import with_bin_edges
from ..lensing.data import ShearData, apply_scale_cuts
from ..lensing.filters import Cosebis, parse_filter
from ..settings.given import file_or_mapping
from .nz_tables import rebinned, repeat_cautions, side_by_side, tabulated_nz
from .nz_text import Z_COLUMNS, read_text_nz
from .padding import padded, parts_needed
from .qp_files import parquet_stem, read_qp
from .shear_checks import checked_covariance, warn_of_suspicious
from .twopoint import read_twopoint, read_twopoint_nz, read_twopoint_realisations

log = logging.getLogger(__name__)

_HSC_STEP = 0.025
#: As in CosmicShear, or a YAML file of them. They may also hold `cosebis` or `bandpowers`.
ScaleCuts = Mapping[str, Any] | str | Path | None

_FILTERS = ("cosebis", "bandpowers")
_FILTER_KEYS = {"theta", "modes", "ell", "apodisation"}


def _format(path: Path) -> str:
    """`twopoint`, `sacc`, `qp`, `npz` or `text`."""
    kind = file_kind(path)
    with reading(path, f"a file in {kind}"):
        if kind == "fits":
            with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
                marked = any("SACCTYPE" in hdu.header for hdu in hdus[:3])
                return "sacc" if marked else "qp" if hdus[:2][-1].name == "META" else "twopoint"
        if kind == "hdf5":
            import h5py

            with h5py.File(path, "r") as file:
                return "qp" if "meta" in file else "sacc"
    return {"zip": "npz", "parquet": "qp"}.get(kind, "text")


def _format_with_table(path: Path, nz_table: object) -> str:
    kind = _format(path)
    if nz_table is not None and (kind != "twopoint" or not isinstance(nz_table, str)):
        raise InputError(
            f"{path}: 'nz_table' is the name of a table in a twopoint file. Remove it."
        )
    return kind


def _sacc() -> Any:
    from . import sacc_files  # importing sacc takes a second

    return sacc_files


def read_shear(
    name: object,
    *,
    scale_cuts: Mapping[str, Any] | None = None,
    bin_average: bool = False,
    nz_table: str | None = None,
    bin_edges: object = None,
    cosebis: object = None,
    bandpowers: object = None,
) -> ShearData:
    """The points that pass the cuts, with the edges of their bins if `bin_average`."""
    path = existing(name)
    kind = _format_with_table(path, nz_table)
    if kind not in ("twopoint", "sacc"):
        raise InputError(f"{path} is neither a twopoint FITS file nor a SACC file. Check the path.")
    chosen = parse_filter(cosebis, bandpowers)
    if chosen and (kind != "twopoint" or bin_edges is not None):
        raise InputError(
            f"{path}: COSEBIs and band powers need a twopoint file and no 'bin_edges'."
        )
    data = read_twopoint(path, nz_table, chosen) if kind == "twopoint" else _sacc().read_sacc(path)
    if data.bins.min() < 0 or data.bins.max() >= data.n_bins:
        raise InputError(
            f"{path}: its data are for tomographic bins {data.bins.min() + 1} to "
            f"{data.bins.max() + 1}, but its n(z) has {data.n_bins}. Check 'nz_table'."
        )
    if not np.all(data.scale > 0):
        raise InputError(f"{path}: an angle or multipole is missing or not above 0. Mend the file.")
    warn_of_suspicious(data)
    kept = with_bin_edges(data, bin_edges) if bin_average and data.has_bins else data
    if isinstance(chosen, Cosebis) and chosen.modes:
        if chosen.modes > data.scale.max():
            raise InputError(f"{path} has only {data.scale.max():g} COSEBIs. Lower 'modes'.")
        kept = kept.select(kept.scale <= chosen.modes)
    kept = apply_scale_cuts(kept, scale_cuts)
    kept = replace(kept, covariance=checked_covariance(kept))
    log.info("%s: using %d of %d shear points.", path.name, len(kept.values), len(data.values))
    return kept


def read_nz(
    name: object, nz_table: str | None = None, z_column: str | None = None
) -> tuple[RedshiftDistributions, Floats]:
    """One set of n(z), and each bin's relative number of galaxies: equal unless the file says.

    `name` is a file, a list with a file for each bin, or ``{file, z_column}``.
    """
    if isinstance(name, Mapping):
        given = check_keys(name, "an n(z) file", required=["file"], optional=["z_column"])
        return read_nz(given["file"], nz_table, given.get("z_column"))
    if isinstance(name, list | tuple) and name:
        nz = side_by_side(name[0], [read_nz(each, nz_table, z_column)[0] for each in name])
        return nz, np.ones(nz.n_bins)
    path = existing(name)
    kind = _format_with_table(path, nz_table)
    if z_column is not None:
        z_column = check_choice(z_column, Z_COLUMNS, "z_column")
        if kind != "text":
            raise InputError(f"{path}: 'z_column' is for n(z) in a text file. Remove it.")
    if kind == "twopoint":
        return read_twopoint_nz(path, nz_table)
    if kind == "npz" and (hsc := _read_hsc_nz(path)):
        return hsc, np.ones(hsc.n_bins)
    if kind not in ("sacc", "text"):
        raise InputError(f"{path} is not a twopoint, SACC or text file of n(z). Check the path.")
    nz = _sacc().read_sacc_nz(path) if kind == "sacc" else read_text_nz(path, z_column)
    return nz, np.ones(nz.n_bins)


def read_realisations(
    names: object, *, size: int, rng: np.random.Generator
) -> RedshiftDistributions:
    """An ensemble made elsewhere. `size` and `rng` serve where a file holds a Gaussian prior."""
    listed = isinstance(names, Sequence) and not isinstance(names, str) and len(names) > 0
    given: Any = names if listed else [names]
    paths = [parquet_stem(name) or existing(name) for name in given]
    kind = "qp" if parquet_stem(paths[0]) else _format(paths[0])
    if kind == "qp":
        return read_qp(paths)
    if len(paths) > 1 or kind == "text":
        raise InputError(
            f"{paths[0]}: realisations are one twopoint, SACC or npz file, or qp files. "
            "Check the path."
        )
    if kind == "sacc":
        from .sacc_realisations import read_sacc_realisations

        return read_sacc_realisations(paths[0], size, rng)
    return _read_npz(paths[0]) if kind == "npz" else read_twopoint_realisations(paths[0])


def _read_hsc_nz(path: Path) -> RedshiftDistributions | None:
    """That from DESI, on a needlessly fine grid `z`. Else None.

    Of its estimates, the team's analysis has the median that is corrected for magnification.
    """
    with reading(path, "an npz file"), np.load(path, allow_pickle=False) as file:
        names = sorted(name for name in file if name.endswith("/nz_median_mu"))
        if not names and (names := sorted(name for name in file if name.endswith("/nz_mean"))):
            log.warning("%s has no nz_median_mu, so its n(z) has magnification in it.", path.name)
        if not names:
            return None
        nz = tabulated_nz(path, file["z"], np.array([file[name] for name in names]))
    return rebinned(nz, np.arange(0, nz.z[-1] + _HSC_STEP / 2, _HSC_STEP))


def _read_npz(path: Path) -> RedshiftDistributions:
    with reading(path, "an npz file"), np.load(path, allow_pickle=False) as file:
        if "nz" not in file or file["nz"].ndim != 3 or not {"z", "z_edges"} & set(file):
            raise InputError(
                f"{path} must hold 'nz' as (realisation, bin, z), and 'z' or 'z_edges'. "
                f"It has {', '.join(file)}: save it with those names."
            )
        repeat_cautions(path, file.get("cautions"))
        edges = file.get("z_edges")
        z = file["z"] if "z" in file else middles(edges)
        return tabulated_nz(path, z, file["nz"], edges)


def write_npz(path: Path, ensemble: RedshiftDistributions, notes: dict[str, Any]) -> None:
    with atomic_path(path) as partial, partial.open("wb") as file:
        table = padded(ensemble, parts_needed(ensemble))
        arrays: dict[str, Any] = {
            "z": ensemble.z,
            "z_edges": ensemble.z_edges,
            "nz": ensemble.density,
        }
        np.savez(file, z_padded=table.z, nz_padded=table.density, **(notes | arrays))


def write_sacc(
    path: Path, ensembles: Mapping[str, RedshiftDistributions], notes: dict[str, Any]
) -> None:
    from .sacc_realisations import write_sacc_realisations

    write_sacc_realisations(path, ensembles, notes)


def read_scale_cuts(given: ScaleCuts) -> dict[str, Any]:
    """The options `scale_cuts`, and `cosebis` or `bandpowers` if given, as CosmicShear has them.

    The cuts stand at the top, or under `scale_cuts`. At the top, `cosebis` and `bandpowers` can
    be cuts too, so what they hold tells which they are.
    """
    settings = file_or_mapping(given or {})
    source = given if isinstance(given, str | Path) else "scale_cuts"
    is_nested = "scale_cuts" in settings
    filters = {
        name: settings.pop(name)
        for name in _FILTERS
        if name in settings and (is_nested or _describes_filter(settings[name]))
    }
    with named(source):
        parse_filter(filters.get("cosebis"), filters.get("bandpowers"))
    if not is_nested:
        return filters | {"scale_cuts": settings}
    if unused := [str(key) for key in settings if key != "scale_cuts"]:
        log.warning(
            "%s: left aside %s. Only scale_cuts, cosebis and bandpowers are read from it.",
            source,
            ", ".join(unused),
        )
    return filters | {"scale_cuts": settings["scale_cuts"]}


def _describes_filter(value: object) -> bool:
    return isinstance(value, Mapping) and not _FILTER_KEYS.isdisjoint(value)


def read_best_shear(
    name: object, scale_cuts: ScaleCuts, nz_table: str | None
) -> tuple[ShearData, bool]:
    """The data, and whether they have the bin edges that averaging needs."""
    options = read_scale_cuts(scale_cuts)
    if any(options.get(kind) for kind in _FILTERS):
        return read_shear(name, nz_table=nz_table, **options), False
    data = read_shear(name, nz_table=nz_table)
    try:
        data, averaged = with_bin_edges(data), True
    except InputError:
        averaged = False
        log.warning(
            "%s gives no bin edges, so each point is predicted at its nominal scale, which is "
            "percents off for broad bins. If you know them, give 'bin_edges' in a chain.",
            data.name,
        )
    return apply_scale_cuts(data, options["scale_cuts"]), averaged
