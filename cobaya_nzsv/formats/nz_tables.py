"""Tabulated n(z) from any file: the checks and the changes of grid that all formats share."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.interpolate import make_interp_spline

from ..core.arrays import Floats, middles
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, named
from ..core.limits import MAX_REDSHIFT, MAX_REDSHIFT_BINS, MAX_TOMOGRAPHIC_BINS

log = logging.getLogger(__name__)

_REBINNED_ROWS = 1000
#: The key, in any format, of realisations that have clustering redshifts in them.
JOINED = "joinedcz"
_SEARCHED_BYTES = 1 << 24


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
        if len(z) < 2 or not 1 <= density.shape[-2] <= MAX_TOMOGRAPHIC_BINS:
            raise InputError(
                f"n(z) has {len(z)} redshifts and {density.shape[-2]} bins. It needs 2 redshifts "
                f"or more, and 1 to {MAX_TOMOGRAPHIC_BINS} bins."
            )
        if z[0] > z[-1]:
            z, density = z[::-1], density[..., ::-1]
            z_edges = None if z_edges is None else np.sort(z_edges)
        if not (np.all(np.diff(z) > 0) and z[0] >= 0 and z[-1] <= MAX_REDSHIFT):
            raise InputError(
                f"the redshifts of n(z) must be in order, from 0 to {MAX_REDSHIFT:g}. Sort them."
            )
        if not np.isfinite(density).all():
            raise InputError("n(z) has values that are not finite. Replace them by 0.")
        if z_edges is None or not np.all((z_edges[:-1] <= z) & (z < z_edges[1:])):
            padded = np.concatenate([[2 * z[0] - z[1]], z, [2 * z[-1] - z[-2]]])
            z_edges = middles(padded)
        z_edges = np.maximum(np.array(z_edges, float), 0)
        nz = RedshiftDistributions.from_counts(z_edges, density * np.diff(z_edges), z)
    if len(z) <= MAX_REDSHIFT_BINS:
        return nz
    step = -(-len(z) // _REBINNED_ROWS)
    log.info("%s: n(z) has %d rows, which are joined in %ds.", Path(str(source)).name, len(z), step)
    return rebinned(nz, np.append(z_edges[:-1:step], z_edges[-1]))


def rebinned(nz: RedshiftDistributions, edges: Floats) -> RedshiftDistributions:
    """On other edges. Each row's galaxies are spread evenly over it."""
    below = np.concatenate([0 * nz.density[..., :1], np.cumsum(nz.fractions, axis=-1)], axis=-1)
    inside = np.clip(edges, *nz.z_edges[[0, -1]])
    counts = np.diff(make_interp_spline(nz.z_edges, below, k=1, axis=-1)(inside))
    return RedshiftDistributions.from_counts(edges, counts)


def side_by_side(source: object, parts: Sequence[RedshiftDistributions]) -> RedshiftDistributions:
    """The tomographic bins of all parts, on a grid that is as fine and as wide as any of theirs."""
    if len({part.shape[:-2] for part in parts}) > 1:
        raise InputError(
            f"{source}: the bins differ in their number of realisations. Make them equal."
        )
    longest = max(parts, key=lambda part: len(part.z))
    parts = [_on_grid_of(longest, part) for part in parts]
    if any(not np.array_equal(part.z, parts[0].z) for part in parts):
        low, high = min(p.z_edges[0] for p in parts), max(p.z_edges[-1] for p in parts)
        step = min(np.median(np.diff(part.z_edges)) for part in parts)
        edges = np.linspace(low, high, min(round((high - low) / step), _REBINNED_ROWS) + 1)
        parts = [rebinned(part, edges) for part in parts]
    return parts[0].with_density(np.concatenate([part.density for part in parts], axis=-2))


def _on_grid_of(other: RedshiftDistributions, nz: RedshiftDistributions) -> RedshiftDistributions:
    """With empty rows at its ends, if its redshifts are a stretch of the other's. Else as it is."""
    start = int(np.abs(other.z - nz.z[0]).argmin())
    stretch, after = other.z[start : start + len(nz.z)], len(other.z) - start - len(nz.z)
    if len(nz.z) == len(other.z) or after < 0 or not np.allclose(stretch, nz.z, rtol=1e-6):
        return nz
    density = np.pad(nz.density, [(0, 0)] * (nz.density.ndim - 1) + [(start, after)])
    return RedshiftDistributions.from_counts(
        other.z_edges, density * np.diff(other.z_edges), other.z
    )


def cautions_note(cautions: Sequence[str]) -> str:
    """One line of ASCII, which every format can store beside realisations."""
    return " ".join(" | ".join(cautions).split()).encode("ascii", "backslashreplace").decode()


def repeat_cautions(path: Path, note: object) -> None:
    for caution in filter(None, str(note or "").split(" | ")):
        log.warning("%s: %s", path.name, caution)


def is_joined(path: Path) -> bool:
    """Whether a file of realisations has the key `JOINED`. Each format keeps its keys as text."""
    with path.open("rb") as file:
        start = file.read(_SEARCHED_BYTES)
        file.seek(max(path.stat().st_size - _SEARCHED_BYTES, len(start)))
        return JOINED.encode() in (start + file.read()).lower()


def joined_edges(low: Floats, high: Floats) -> Floats | None:
    """One list of edges, or None if the bins do not abut."""
    if low[0] > low[-1]:
        low, high = low[::-1], high[::-1]
    abut = np.allclose(low[1:], high[:-1], rtol=0, atol=1e-3 * np.abs(high - low).min())
    return np.append(low, high[-1]) if abut else None
