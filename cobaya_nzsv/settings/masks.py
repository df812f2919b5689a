"""Reading the mask of a field: a HEALPix map, a healsparse map or a MOC."""

import logging
import re
from pathlib import Path
from typing import Any

import healpy
import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, check_choice
from ..files.opening import open_fits, reading
from ..variance.regions import Mask

log = logging.getLogger(__name__)

_MOST_PIXELS = 10_000_000  # when a mask has to be put on another grid
_FINEST_ORDER = 29


def without_column(name: str | Path) -> tuple[Path, str | None]:
    """``mask.fits[WEIGHT]`` names a column."""
    match = re.fullmatch(r"(.+)\[(\w+)\]", str(name))
    return (Path(match[1]), match[2]) if match and not Path(name).exists() else (Path(name), None)


def read_mask(name: Path) -> Mask:
    """Its values run from 0 (not observed) to 1."""
    path, column = without_column(name)
    with open_fits(path, "a mask") as hdus:
        if hdus[0].header.get("PIXTYPE") == "HEALSPARSE":
            return _mask(path, *_healsparse(path, column))
        header, data = hdus[1].header, hdus[1].data
        ordering = str(header.get("ORDERING", "")).strip().upper()
        if ordering in ("NUNIQ", "RANGE"):
            return _mask(path, *_moc(data.field(0).ravel().astype(np.int64), ordering))
        if ordering[:4] not in ("RING", "NEST"):
            raise InputError(
                f"{path} does not say whether it is a HEALPix map in RING or NESTED order. "
                "Write it with healpy.write_map."
            )
        nside, pixels, values = _healpix(path, header, data, column)
        seen = (values > -1e29) & (values != 0)
        pixels, values = pixels[seen], values[seen]
        if ordering != "RING" or not seen.any():
            return _mask(path, nside, pixels, values)
        if healpy.isnsideok(nside, nest=True):
            return _mask(path, nside, healpy.ring2nest(nside, pixels), values)
        return _mask(path, *_resampled(nside, pixels, values))


def _mask(path: Path, nside: int, pixels: Ints, values: Floats) -> Mask:
    pixels, values = pixels[values != 0], values[values != 0].astype(float)
    if len(values) == 0 or values.min() < 0 or values.max() > 1 + 1e-6:
        raise InputError(
            f"{path} must have observed pixels, with values between 0 and 1. "
            "Set observed pixels to 1 and the rest to 0."
        )
    order = np.argsort(pixels)
    return Mask(int(nside), pixels[order].astype(np.int64), values[order])


def _column(path: Path, names: list[str], named: str | None) -> str:
    if named:
        return check_choice(named, names, f"{path}: the column")
    if len(names) > 1:
        log.warning(
            "%s has the columns %s, and the mask is taken from the first. Name one as in '%s[%s]'.",
            path.name, ", ".join(names), path.name, names[-1],
        )  # fmt: skip
    return names[0]


def _healpix(path: Path, header: Any, data: Any, column: str | None) -> tuple[int, Ints, Floats]:
    names, first = list(data.names), data.field(0).ravel()
    partial = "EXPLICIT" in str(header.get("INDXSCHM")) or (
        len(names) > 1
        and first.dtype.kind in "iu"
        and (re.search("pix", names[0], re.I) or len(first) != 12 * header.get("NSIDE", 0) ** 2)
    )
    values = data[_column(path, names[1:] if partial else names, column)].ravel()
    if partial:
        return header["NSIDE"], first.astype(np.int64), values
    pixels = np.flatnonzero((values > -1e29) & (values != 0))
    return healpy.npix2nside(len(values)), pixels, values[pixels]


def _healsparse(path: Path, column: str | None) -> tuple[int, Ints, Floats]:
    import healsparse

    with reading(path, "a healsparse map"):
        sparse = healsparse.HealSparseMap.read(str(path))
    if sparse.is_wide_mask_map:
        raise InputError(f"{path} holds bit flags. Save a map that is 1 where galaxies are kept.")
    pixels = sparse.valid_pixels
    values = sparse.get_values_pix(pixels)
    if sparse.is_rec_array:
        values = values[_column(path, list(values.dtype.names), column)]
    return sparse.nside_sparse, pixels, values


def _moc(stored: Ints, ordering: str) -> tuple[int, Ints, Floats]:
    """Each pixel's covered share, on the MOC's own finest grid unless that has too many."""
    if ordering == "NUNIQ":
        order = np.searchsorted(4 ** np.arange(1, _FINEST_ORDER + 2), stored, "right") - 1
        start = stored - 4 ** (order + 1)
        stored = np.column_stack([start, start + 1]) * 4 ** (_FINEST_ORDER - order[:, None])
    ranges = stored.reshape(-1, 2)
    ranges, sizes = ranges[np.argsort(ranges[:, 0])], np.diff(ranges).sum()
    children = next(
        (size for size in 4 ** np.arange(_FINEST_ORDER, -1, -1) if not np.any(ranges % size)), 1
    )
    while sizes / children > _MOST_PIXELS:
        children *= 4
    first, last = ranges[:, 0] // children, (ranges[:, 1] - 1) // children
    owner = np.repeat(np.arange(len(ranges)), last - first + 1)
    pixel = first[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
    covered = np.minimum((pixel + 1) * children, ranges[owner, 1]) - np.maximum(
        pixel * children, ranges[owner, 0]
    )
    pixels, place = np.unique(pixel, return_inverse=True)
    return (
        2**_FINEST_ORDER // int(np.sqrt(children)),
        pixels,
        np.bincount(place, covered / children).astype(float),
    )


def _resampled(nside: int, pixels: Ints, values: Floats) -> tuple[int, Ints, Floats]:
    """A RING map whose nside is no power of 2, sampled on a finer NESTED grid."""
    coarse, order = 2 ** int(np.log2(nside)), np.argsort(pixels)
    near = np.unique(healpy.vec2pix(coarse, *healpy.pix2vec(nside, pixels), nest=True))
    near = np.union1d(near, healpy.get_all_neighbours(coarse, near, nest=True))
    near = near[near >= 0]
    factor = next((f for f in (16, 8, 4) if len(near) * f**2 < _MOST_PIXELS), 2)
    fine = (near[:, None] * factor**2 + np.arange(factor**2)).ravel()
    ring = healpy.vec2pix(nside, *healpy.pix2vec(coarse * factor, fine, nest=True))
    place = order[np.minimum(np.searchsorted(pixels, ring, sorter=order), len(pixels) - 1)]
    return coarse * factor, fine, np.where(pixels[place] == ring, values[place], 0)
