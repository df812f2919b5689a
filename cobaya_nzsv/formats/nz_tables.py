"""Tabulated n(z) from any file: checks that all readers share, and plain text."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.arrays import Floats, middles
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, named
from ..core.limits import MAX_REDSHIFT, MAX_REDSHIFT_BINS, MAX_TOMOGRAPHIC_BINS
from ..files.text_table import read_numbers

log = logging.getLogger(__name__)

_NOT_A_DENSITY = re.compile(r"z_?(lo|low|min|hi|high|max)|.*(err|sigma|std).*")


def tabulated_nz(
    source: object, z: Floats, density: Floats, z_edges: Floats | None = None
) -> RedshiftDistributions:
    """Normalised distributions from densities as (..., bin, z).

    Edges that are absent, or that do not enclose `z`, are put midway between the redshifts.
    """
    z, density = np.array(z, float), np.asarray(density, float)
    with named(source):
        if z.ndim != 1 or density.shape[-1] != len(z):
            raise InputError(
                f"n(z) has the shape {density.shape}, which must end in its {z.size} redshifts."
            )
        if (
            not 2 <= len(z) <= MAX_REDSHIFT_BINS
            or not 1 <= density.shape[-2] <= MAX_TOMOGRAPHIC_BINS
        ):
            raise InputError(
                f"n(z) has {len(z)} redshifts and {density.shape[-2]} bins. It needs 2 to "
                f"{MAX_REDSHIFT_BINS} redshifts and 1 to {MAX_TOMOGRAPHIC_BINS} bins."
            )
        if not (np.all(np.diff(z) > 0) and z[0] >= 0 and z[-1] <= MAX_REDSHIFT):
            raise InputError(
                f"the redshifts of n(z) must ascend from 0 to {MAX_REDSHIFT:g}. Sort them."
            )
        if not np.isfinite(density).all():
            raise InputError("n(z) has values that are not finite. Replace them by 0.")
        if z_edges is None or not np.all((z_edges[:-1] <= z) & (z < z_edges[1:])):
            padded = np.concatenate([[2 * z[0] - z[1]], z, [2 * z[-1] - z[-2]]])
            z_edges = middles(padded)
        z_edges = np.maximum(np.array(z_edges, float), 0)
        return RedshiftDistributions.from_counts(z_edges, density * np.diff(z_edges), z)


def cautions_note(cautions: Sequence[str]) -> str:
    """One line of ASCII, which every format can store beside realisations."""
    return " ".join(" | ".join(cautions).split()).encode("ascii", "backslashreplace").decode()


def repeat_cautions(path: Path, note: object) -> None:
    for caution in filter(None, str(note or "").split(" | ")):
        log.warning("%s: %s", path.name, caution)


def joined_edges(low: Floats, high: Floats) -> Floats | None:
    """One list of edges, or None if the bins do not abut."""
    abut = np.allclose(low[1:], high[:-1], rtol=0, atol=1e-3 * np.abs(high - low).min())
    return np.append(low, high[-1]) if abut else None


def read_text_nz(path: Path) -> RedshiftDistributions:
    """Columns of z and each bin's density, or of Z_LOW, Z_MID, Z_HIGH and the densities."""
    names, rows = read_numbers(path)
    columns = dict(
        zip([name.lower() for name in names] or range(rows.shape[1]), rows.T, strict=True)
    )
    if len(columns) < rows.shape[1]:
        raise InputError(f"{path}: two columns have the same name. Rename one.")
    edges, has_edges = None, {"z_low", "z_high"} <= columns.keys()
    for name in set(map(str, columns)) - ({"z_low", "z_high"} if has_edges else set()):
        if _NOT_A_DENSITY.fullmatch(name):
            raise InputError(
                f"{path}: the column '{name}' is neither a bin's middle nor a density. "
                "Give Z_MID, or both Z_LOW and Z_HIGH, then one column for each bin."
            )
    if has_edges:
        low, high = columns.pop("z_low"), columns.pop("z_high")
        z, edges = columns.pop("z_mid", (low + high) / 2), joined_edges(low, high)
    else:
        first = next(iter(columns))
        z = columns.pop(next((n for n in ("z", "z_mid", "redshift") if n in columns), first))
        if any(_same_steps(column, z) for column in columns.values()):
            raise InputError(
                f"{path} seems to have several columns of redshifts. "
                "Name them Z_LOW, Z_MID and Z_HIGH in a header line."
            )
    numbered = all(str(name).startswith("bin") and str(name)[3:].isdigit() for name in columns)
    order = sorted(columns, key=lambda name: int(str(name)[3:])) if numbered else columns
    density = np.array([columns[name] for name in order]).reshape(-1, len(z))
    return tabulated_nz(path, z, density, edges)


def _same_steps(column: Floats, z: Floats) -> bool:
    return len(z) > 3 and bool(np.allclose(np.diff(column), np.diff(z), rtol=1e-3))
