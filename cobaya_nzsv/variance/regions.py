"""Fields that are not circles: rectangles, HEALPix masks and the footprints of catalogues."""

from dataclasses import dataclass
from functools import lru_cache

import healpy
import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from .field import STERADIANS_PER_DEG2, Field, region_field

_FINEST_NSIDE = 2**29
_GALAXIES_PER_FOOTPRINT_PIXEL = (8, 5)


@dataclass(frozen=True)
class _Rectangle:
    """Centred on the equator, and bounded by meridians and parallels."""

    half_longitude: float
    half_sine: float

    @property
    def area(self) -> float:
        return 4 * self.half_longitude * self.half_sine

    def sample(self, uniform: Floats) -> Floats:
        longitude = (2 * uniform[:, 0] - 1) * self.half_longitude
        sine = (2 * uniform[:, 1] - 1) * self.half_sine
        cosine = np.sqrt(1 - sine**2)
        return np.column_stack([cosine * np.cos(longitude), cosine * np.sin(longitude), sine])

    def completeness(self, points: Floats) -> Floats:
        along = np.abs(np.arctan2(points[:, 1], points[:, 0])) <= self.half_longitude
        return (along & (np.abs(points[:, 2]) <= self.half_sine)).astype(float)


@dataclass(frozen=True, eq=False)
class Mask:
    """The observed pixels of a HEALPix map, in ascending NESTED order, with their completeness."""

    nside: int
    pixels: Ints
    values: Floats

    @property
    def area(self) -> float:
        return float(self.values.sum() * healpy.nside2pixarea(self.nside))

    def sample(self, uniform: Floats) -> Floats:
        cumulative = np.cumsum(self.values)
        pixel = self.pixels[np.searchsorted(cumulative, uniform[:, 0] * cumulative[-1])]
        children = (_FINEST_NSIDE // self.nside) ** 2
        child = pixel.astype(np.int64) * children + (uniform[:, 1] * children).astype(np.int64)
        return np.column_stack(healpy.pix2vec(_FINEST_NSIDE, child, nest=True))

    def completeness(self, points: Floats) -> Floats:
        pixel = healpy.vec2pix(self.nside, *points.T, nest=True)
        place = np.minimum(np.searchsorted(self.pixels, pixel), len(self.pixels) - 1)
        return np.where(self.pixels[place] == pixel, self.values[place], 0.0)

    def ring_map(self, nside: int) -> Floats:
        """The full-sky map at another resolution, in RING order."""
        coarse = min(nside, self.nside)
        children = (self.nside // coarse) ** 2
        nested = np.bincount(self.pixels // children, self.values, 12 * coarse**2) / children
        return healpy.ud_grade(nested, nside, order_in="NESTED", order_out="RING")


@lru_cache(maxsize=8)
def rectangle(width_deg: float, height_deg: float) -> Field:
    """A rectangle with the area width × height, its long side on a great circle."""
    short, long = sorted([width_deg, height_deg])
    if long > 360 or short > 114:
        raise InputError(f"a rectangle of {long:g}° × {short:g}° does not fit on the sky.")
    region = _Rectangle(np.radians(long) / 2, np.radians(short) / 2)
    return region_field(region, f"a rectangle of {width_deg:g}° × {height_deg:g}°")


def mask_field(mask: Mask, name: str = "a mask") -> Field:
    """The field of a mask. It may have holes and separate parts."""
    return region_field(mask, f"{name} of {mask.area / STERADIANS_PER_DEG2:.4g} deg²")


def finest_pixels(ra_deg: Floats, dec_deg: Floats) -> Ints:
    """NESTED pixel numbers at the finest resolution. `coarsened` gives any other."""
    return healpy.ang2pix(_FINEST_NSIDE, ra_deg, dec_deg, nest=True, lonlat=True)


def coarsened(finest: Ints, nside: int) -> Ints:
    return finest // (_FINEST_NSIDE // nside) ** 2


def footprint(ra_deg: Floats, dec_deg: Floats) -> Mask:
    """The pixels that hold galaxies, at the finest resolution where they hold 8 on average, or 5
    if that leaves too few pixels.

    A pixel on the rim counts in proportion to its galaxies, since only part of it was observed.
    """
    finest = finest_pixels(ra_deg, dec_deg)
    for least in _GALAXIES_PER_FOOTPRINT_PIXEL:
        nside = 1
        while nside < 2**16 and len(finest) >= least * len(set(coarsened(finest, 2 * nside))):
            nside *= 2
        pixels, counts = np.unique(coarsened(finest, nside), return_counts=True)
        neighbours = healpy.get_all_neighbours(nside, pixels, nest=True)
        inner = (np.isin(neighbours, pixels) | (neighbours < 0)).all(axis=0)
        if inner.sum() >= 20:
            return Mask(nside, pixels, np.where(inner, 1.0, counts / counts[inner].mean()))
    raise InputError(
        f"{len(finest)} positions are too few or too scattered to outline a footprint. "
        "Give the field's area or a mask."
    )
