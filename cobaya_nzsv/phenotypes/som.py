"""A trained self-organising map, and the classification of galaxies on it."""

from dataclasses import dataclass

import numpy as np
from numba import prange

from ..core.arrays import Floats, Ints
from ..core.compiled import njit
from .distance import SNR_MAX, describe
from .search import best_cell, smallest, workspace
from .vector_math import FAST, f32

KINDS = ("noise_aware", "colour")
_ROWS_PER_TASK = 256


@dataclass(frozen=True, eq=False)
class Som:
    """A SOM whose cell at (row, column) has the number row × shape[1] + column.

    Attributes
    ----------
    features
        (band, cell), in single precision: ln(flux) for the noise-aware SOM, and the
        magnitude less that of the reference band for the periodic colour SOM.
    reference_band
        The index of the band that colours refer to. None for the noise-aware SOM.
    """

    shape: tuple[int, int]
    features: Floats
    reference_band: int | None = None

    @property
    def kind(self) -> str:
        return "noise_aware" if self.reference_band is None else "colour"

    @property
    def n_cells(self) -> int:
        return self.shape[0] * self.shape[1]

    def classify(self, flux: Floats, error: Floats) -> tuple[Ints, Floats]:
        """Each galaxy's cell and distance, or −1 and NaN if it has nothing to compare.

        `flux` and `error` are (galaxy, band), with NaN for a missing band.
        """
        if self.reference_band is not None:
            return _classify_colours(self.features, colours(flux, error, self.reference_band))
        return _classify_fluxes(self.features, as_kernel_input(flux), as_kernel_input(error))

    def misfit(self, flux: Floats, error: Floats, distance: Floats) -> Floats:
        """The distance over what each band would add from its noise and a 10% mismatch.

        Unlike the distance, it is alike for bright galaxies and for faint ones.
        """
        if self.reference_band is not None:
            return distance
        snr = np.minimum(flux / error, SNR_MAX)
        return distance / np.nansum(1 + (0.1 * snr) ** 2, axis=1)


def as_kernel_input(values: Floats) -> Floats:
    """The one array type that the kernels are compiled for."""
    return np.require(values, np.float64, ["C", "W"])


def colours(flux: Floats, error: Floats, reference_band: int) -> Floats:
    """mag − mag(reference), with each flux raised to at least its error."""
    magnitudes = -2.5 * np.log10(np.maximum(flux, np.where(error > 0, error, np.nan)))
    result = magnitudes - magnitudes[:, [reference_band]]
    result[:, reference_band] = np.nan
    return as_kernel_input(result)


@njit(**FAST)
def nearest_colour(features: Floats, colour: Floats, squares: Floats) -> tuple[int, float]:
    """The nearest cell in the colours that are known, and its squared distance."""
    squares[:] = 0
    known = 0
    for b in range(len(colour)):
        if np.isfinite(colour[b]):
            known += 1
            row, centre = features[b], f32(colour[b])
            for c in range(len(squares)):
                squares[c] += (row[c] - centre) * (row[c] - centre)
    cell = smallest(squares, len(squares))
    return (cell, float(squares[cell])) if known else (-1, np.nan)


@njit(parallel=True, **FAST)
def _classify_fluxes(features: Floats, flux: Floats, error: Floats) -> tuple[Ints, Floats]:
    n = len(flux)
    cells, distances = np.empty(n, np.int32), np.empty(n)
    for task in prange((n + _ROWS_PER_TASK - 1) // _ROWS_PER_TASK):  # type: ignore
        work = workspace(features.shape[0], features.shape[1])
        for i in range(task * _ROWS_PER_TASK, min(n, (task + 1) * _ROWS_PER_TASK)):
            if describe(flux[i], error[i], work[0]):
                cells[i], distances[i] = best_cell(features, work)
            else:
                cells[i], distances[i] = -1, np.nan
    return cells, distances


@njit(**FAST)
def _classify_colours(features: Floats, colour: Floats) -> tuple[Ints, Floats]:
    cells, distances = np.empty(len(colour), np.int32), np.empty(len(colour))
    squares = np.empty(features.shape[1], f32)
    for i in range(len(colour)):
        cells[i], distances[i] = nearest_colour(features, colour[i], squares)
    return cells, distances
