"""Histograms in which each cell has the deep sample's abundance: the work of the form `des`.

It passes three times over every entry of every realisation, and waits on memory more than on
arithmetic. So it is in single precision, with each row on whole cache lines.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Floats, Ints
from ..core.compiled import njit
from .deep import Abundance

#: Weights are put in this range. Only their ratios within a cell matter.
_LEAST, _MOST = 1e-16, 2.0**20
_LINE = 32  # numbers in two cache lines


def _rows(count: int, size: int) -> Any:
    """Zeros as (count, at least `size`)."""
    width = -(-size // _LINE) * _LINE
    flat = np.zeros(count * width + _LINE, np.float32)
    return flat[-flat.ctypes.data // 4 % _LINE :][: count * width].reshape(count, width)


def _unit(values: Floats) -> float:
    """A factor that brings the largest near 1. As a power of 2, it changes no rounding."""
    return float(2.0 ** -np.frexp(values.max())[1])


class CellSums:
    """For entries with these cells, groups and redshift bins, and (bin, entry) `membership`."""

    def __init__(
        self, cell: Ints, group: Ints, z_bin: Ints, membership: Floats, n_z: int, size: int
    ) -> None:
        # Cells of like redshifts follow one another, so their groups stay in the cache.
        count = np.bincount(cell)
        sequence = np.argsort(np.bincount(cell, group) / np.maximum(count, 1), kind="stable")
        self._order = order = np.argsort(np.argsort(sequence)[cell], kind="stable")
        self._cells = sequence, np.append(0, np.cumsum(count[sequence])), group[order]
        members = sparse.csr_array(membership.T[order].astype(np.float32))
        z_bin = np.repeat(z_bin[order], np.diff(members.indptr))
        #: For each entry, the rows of the histograms that it adds to, and its share in each.
        self._targets = members.indptr, members.indices * n_z + z_bin, members.data
        self._size = size
        self._work: tuple[Any, ...] = ()

    @cached_property
    def _held(self) -> Any:
        return _rows(len(self._order), self._size)

    def hold(self, batch: slice, shares: Floats) -> None:
        """Keep each entry's share of its group, in these realisations."""
        self._held[:, batch] = shares[self._order]

    def add_to(self, histograms: Floats, weights: Floats, deep: Abundance) -> None:
        """`histograms` is (bin, z, realisation), and gains counts of an arbitrary unit."""
        rows = histograms.reshape(-1, self._size)
        if not self._work:
            sequence = self._cells[0]
            counts = len(weights), len(deep.density), len(sequence), len(rows)
            chances = deep.spread[sequence]
            spread = chances.indptr, chances.indices, chances.data.astype(np.float32)
            self._work = *(_rows(count, self._size) for count in counts), spread
            _fill(self._work[2], deep.noise[sequence], _unit(deep.noise), 0.0)
        scaled, density, noise, totals, spread = self._work
        _fill(scaled, weights, _MOST * _unit(weights), _LEAST)
        _fill(density, deep.density, 1.0, _LEAST)
        totals[:] = 0
        arrays = totals, self._held, scaled, density, noise
        _add_by_cell(arrays, spread, self._cells[1:], self._targets)
        rows += totals[:, : self._size]


@njit(cache=True, fastmath=True)
def _fill(rows: Any, values: Floats, scale: float, least: float) -> None:
    for i in range(len(values)):
        for r in range(values.shape[1]):
            rows[i, r] = max(values[i, r] * scale, least)


@njit(cache=True, fastmath=True, error_model="numpy")
def _add_by_cell(
    arrays: tuple[Any, ...],
    spread: tuple[Ints, Ints, Floats],
    cells: tuple[Ints, Ints],
    targets: tuple[Ints, Ints, Floats],
) -> None:
    """Add f_zt × (deep abundance of t) / Σ_z f_zt to each bin that holds the entry."""
    totals, held, weights, density, noise = arrays
    (firsts, rows, chances), (starts, group), (links, target, member) = spread, cells, targets
    size = held.shape[1]
    factor, found = np.empty(size, np.float32), np.empty(size, np.float32)
    for cell in range(len(noise)):
        for r in range(size):
            factor[r], found[r] = 0, 1e-25
        for n in range(firsts[cell], firsts[cell + 1]):
            chance, row = chances[n], density[rows[n]]
            for r in range(size):
                factor[r] += chance * row[r]
        for entry in range(starts[cell], starts[cell + 1]):
            share, weight = held[entry], weights[group[entry]]
            for r in range(size):
                found[r] += share[r] * weight[r]
        for r in range(size):
            factor[r] *= noise[cell, r] / found[r]
        for entry in range(starts[cell], starts[cell + 1]):
            share, weight = held[entry], weights[group[entry]]
            for n in range(links[entry], links[entry + 1]):
                total, part = totals[target[n]], member[n]
                for r in range(size):
                    total[r] += part * factor[r] * (share[r] * weight[r])
