"""A user's own phenotypes, given as a label for each galaxy."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.limits import MAX_CELLS
from .grouping import cell_means

_LEAST_GRID = 36  # cells


@dataclass(frozen=True, eq=False)
class OwnCells:
    """`labels` are sorted, and a cell is a place among them."""

    column: str
    labels: NDArray[Any]

    @classmethod
    def of(cls, column: str, labels: NDArray[Any], n_cells: int | None) -> Self:
        """Whole numbers that could be those of a SOM's cells keep their gaps.

        They count from 1 if the last is `n_cells`, or a square where that is not known.
        """
        known = np.unique(labels)
        if len(known) > MAX_CELLS or len(known) > max(0.9 * len(labels), 10):
            raise InputError(
                f"'{column}' has {len(known):,} different values in {len(labels):,} rows, so it "
                "does not hold cells. Name another column under 'cell'."
            )
        if known.dtype.kind == "i" and 0 <= known[0] <= known[-1] < min(30 * len(known), MAX_CELLS):
            from_one = known[0] > 0 and known[-1] == (n_cells or math.isqrt(known[-1]) ** 2)
            known = np.arange(int(from_one), known[-1] + 1)
        return cls(column, known)

    def numbers(self, cell: Ints) -> Ints:
        """The user's own, unless the labels are words."""
        if self.labels.dtype.kind != "i":
            return cell
        return np.where(cell >= 0, self.labels[cell], -1)

    def cells_of(self, labels: NDArray[Any]) -> Ints:
        """−1 for a label that is not known."""
        known = self.labels
        if labels.dtype.kind != known.dtype.kind:
            labels, known = labels.astype(bytes), known.astype(bytes)
        order = np.argsort(known)
        cell = order[np.minimum(np.searchsorted(known, labels, sorter=order), len(known) - 1)]
        return np.where(known[cell] == labels, cell, -1)


def grid_shape(cell: Ints, z: Floats, n_cells: int) -> tuple[int, int]:
    """The grid whose rows the cells run along, or one row if their redshifts show none.

    A cell is like the one below it, which comes a row's length later.
    """
    means = cell_means(cell, z, np.ones(len(z)), n_cells)
    known = np.isfinite(means)
    if known.sum() < _LEAST_GRID:  # too few to tell
        side = math.isqrt(n_cells)
        return (side, side) if side**2 == n_cells > 9 else (1, n_cells)
    ranks = np.zeros(n_cells)
    ranks[known] = (means[known].argsort().argsort() / (known.sum() - 1) - 0.5) * 12**0.5
    lags = np.arange(max(int(n_cells**0.5 / 3), 3), min(int(3 * n_cells**0.5), n_cells // 2))
    pairs = np.array([np.sum(known[lag:] & known[:-lag]) for lag in lags]) + 1
    alike = np.array([ranks[lag:] @ ranks[:-lag] for lag in lags]) / pairs
    peaks = 1 + np.flatnonzero((alike[1:-1] > alike[:-2]) & (alike[1:-1] > alike[2:]))
    best = max(peaks, key=alike.__getitem__, default=None)
    if best is None or alike[best] * pairs[best] ** 0.5 < 3.5:
        return 1, n_cells
    return -(-n_cells // int(lags[best])), int(lags[best])


def mean_ln_fluxes(cell: Ints, flux: Floats, error: Floats, n_cells: int) -> Floats:
    """(band, cell), as a SOM's features. A cell with no measurement has the mean of the others."""
    with np.errstate(divide="ignore"):
        ln_flux = np.log(np.fmax(flux, error))
    features = np.zeros((flux.shape[1], n_cells), np.float32)
    for feature, values in zip(features, ln_flux.T, strict=True):
        rows = np.isfinite(values) & (cell >= 0)
        if rows.any():
            means = cell_means(cell[rows], values[rows], np.ones(rows.sum()), n_cells)
            feature[:] = np.nan_to_num(means, nan=float(np.nanmean(means)))
    return features
