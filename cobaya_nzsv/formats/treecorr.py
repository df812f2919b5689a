"""ξ± of each pair of tomographic bins: TreeCorr's files and objects, or plain columns."""

import glob
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from astropy import units

from ..core.arrays import Floats
from ..core.errors import InputError
from ..files.memory import MemoryTable
from ..files.opening import existing, file_kind, open_fits, open_text, reading
from ..files.tables import Table
from ..lensing.bin_edges import nominal_scales

log = logging.getLogger(__name__)

Pair = tuple[int, int]
_COLUMNS = ("xip", "xim", "sigma_xip", "sigma_xim", "sigma_xi", "r_nom", "meanr", "npairs")
_KEYS = ("min_sep", "max_sep", "sep_units", "bin_type", "coords", "metric")
_ROUNDING = 1e-3  # TreeCorr's text has five digits
_GIVE_EDGES = "Give the bins' edges in arcmin, with --bin-edges (bin_edges in Python)."


@dataclass(frozen=True, eq=False)
class Correlation:
    """One pair's. `values` and `errors` are (ξ+ or ξ−, angle), and angles are in arcmin."""

    name: str
    edges: Floats
    angles: Floats
    values: Floats
    errors: Floats | None
    has_pairs: Any


def pairs_named(pattern: str) -> dict[Pair, Path]:
    """The files whose names have two bins' numbers in place of {i} and {j}."""
    if pattern.count("{i}") != 1 or pattern.count("{j}") != 1:
        raise InputError(
            f"{pattern} must have {{i}} and {{j}} where the files' names have the numbers of two "
            'tomographic bins, as in "xi_{i}_{j}.txt".'
        )
    wild = glob.escape(pattern).replace("{i}", "*").replace("{j}", "*")
    numbered = re.sub(r"\\\{([ij])\\\}", r"(?P<\1>\\d+)", re.escape(pattern))
    matches = filter(None, (re.fullmatch(numbered, name) for name in sorted(glob.glob(wild))))
    found: dict[Pair, Path] = {}
    for match in matches:
        if other := found.get(pair := (int(match["i"]), int(match["j"]))):
            raise InputError(f"{other} and {match[0]} are of the same bins. Remove one.")
        found[pair] = Path(match[0])
    if not found:
        raise InputError(f"no file is named as {pattern}. Check it, and the folder {Path.cwd()}.")
    return found


def read_correlation(given: Any, pair: Pair, edges: Floats | None) -> Correlation:
    """From a file, a GGCorrelation or a table. `edges` serve where it does not record its own."""
    name = str(given) if isinstance(given, str | Path) else f"the measurement of the bins {pair}"
    with TemporaryDirectory() as folder:
        if hasattr(given, "varxip"):
            given.write(path := f"{folder}/xi.txt", precision=16)
            given = path
        if isinstance(given, str | Path):
            header, part = _header(existing(given))
            table = Table(given, part)
        else:
            header, table = {}, Table(MemoryTable(given, name))
        present = [column for column in _COLUMNS if column in _COLUMNS[:2] or table.has(column)]
        columns = table.read(present).numbers
    if not np.isfinite(list(columns.values())).all():
        raise InputError(f"{name}: a value is missing or not finite. Measure it again.")
    edges, angles = _bins(name, header, columns, edges)
    errors = [columns[key] for key in ("sigma_xip", "sigma_xim", "sigma_xi") if key in columns]
    has_pairs = columns.get("npairs", np.ones(len(angles))) > 0
    if np.any(has_pairs & ((angles < 0.98 * edges[:-1]) | (angles > 1.02 * edges[1:]))):
        raise InputError(
            f"{name}: its angles, from {angles[0]:.4g} to {angles[-1]:.4g} arcmin, do not each lie "
            f"in their bin, from {edges[0]:.4g} to {edges[-1]:.4g}. Check the edges and the unit."
        )
    values = np.array([columns["xip"], columns["xim"]])
    # One column serves for both, as their shape noise is the same.
    own_errors = np.array((errors * 2)[:2]) if errors else None
    return Correlation(name, edges, angles, values, own_errors, has_pairs)


def _header(path: Path) -> tuple[dict[str, Any], str | None]:
    """What TreeCorr recorded, and the part of the file with the whole result if it has several."""
    kind = file_kind(path)
    if kind == "fits":
        with open_fits(path, "TreeCorr's output") as hdus:
            header = {key: hdus[1].header[key] for key in _KEYS if key in hdus[1].header}
            return header, "main" if "main" in hdus else None
    if kind == "hdf5":
        import h5py

        with reading(path, "TreeCorr's output"), h5py.File(path, "r") as file:
            return dict(file.get("main", file).attrs), "main" if "main" in file else None
    if kind != "text":
        return {}, None
    with reading(path, "TreeCorr's output"), open_text(path) as file:
        text = file.read()
    if re.search(r"^## (main_pp_0|cov)\s*$", text, re.M):
        raise InputError(
            f"{path} also holds the patches' results or a covariance. Write it without "
            "write_patch_results and write_cov, or as FITS."
        )
    entries = re.findall(r"'(\w+)': (?:np\.\w+\()?'?([\w.+-]+)", text)
    return {key: value for key, value in entries if value != "None"}, None


def _bins(
    name: str, header: Mapping[str, Any], columns: Mapping[str, Floats], given: Floats | None
) -> tuple[Floats, Floats]:
    """The edges of the angular bins, and the mean angle in each."""
    if header.get("coords") == "3d" or header.get("bin_type") == "TwoD":
        raise InputError(f"{name} is not binned in angle alone. Measure ξ± from RA and DEC only.")
    count, unit = len(columns["xip"]), _arcmin_per_unit(name, header)
    edges = _own_edges(header, columns["r_nom"], unit) if unit and "r_nom" in columns else None
    if given is not None:
        if len(given) == 2 and count > 1:
            if not given[0]:
                raise InputError(f"{name}: logarithmic bins cannot start at 0. List every edge.")
            given = np.geomspace(given[0], given[1], count + 1)
        differs = edges is not None and (
            len(edges) != len(given) or not np.allclose(edges, given, rtol=_ROUNDING)
        )
        if differs or len(given) != count + 1:
            raise InputError(f"{name} has other angular bins than those given. Check the edges.")
        edges = given
    if edges is None:
        raise InputError(f"{name} does not record its angular bins and their unit. {_GIVE_EDGES}")
    angles = columns.get("meanr", columns.get("r_nom"))
    return edges, nominal_scales(edges[:-1], edges[1:]) if angles is None else angles * (unit or 1)


def _arcmin_per_unit(name: str, header: Mapping[str, Any]) -> float | None:
    """Without `sep_units`, TreeCorr gives angles on the sphere in radians."""
    unit = str(header.get("sep_units") or ("rad" if header.get("coords") == "spherical" else ""))
    if not unit:
        return None
    for known in ("rad", "deg", "arcmin", "arcsec"):
        if unit.startswith(known):
            return float(units.Unit(known).to(units.arcmin))
    raise InputError(f"{name} has the unit '{unit}'. Measure it with sep_units='arcmin'.")


def _own_edges(header: Mapping[str, Any], centres: Floats, unit: float) -> Floats | None:
    """Even bins around the `centres`. The header's ends have more digits, and serve if they fit."""
    is_linear = header.get("bin_type") == "Linear"
    if centres.min() <= 0:
        return None
    places = centres if is_linear else np.log(centres)
    half = (places[-1] - places[0]) / max(len(places) - 1, 1) / 2
    ends = np.array([places[0] - half, places[-1] + half])
    candidates = [ends if is_linear else np.exp(ends)] * (len(places) > 1)
    if {"min_sep", "max_sep"} <= header.keys():
        candidates.insert(0, np.array([header["min_sep"], header["max_sep"]], float))
    for low, high in candidates:
        grid = (np.linspace if is_linear else np.geomspace)(low, high, 2 * len(places) + 1)
        if np.allclose(grid[1::2], centres, rtol=_ROUNDING, atol=0):
            edges = grid[::2] * unit
            return np.where(edges < _ROUNDING * edges[1], 0, edges) if is_linear else edges
    return None
