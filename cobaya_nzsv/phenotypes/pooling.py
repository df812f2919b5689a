"""Joining cells with few redshifts into pools, by colour alone.

A cell with one or two redshifts says nothing of its own scatter, and its mean is mostly luck.
"""

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Bools, Floats, Ints, sums_by
from .som import Som

_NEIGHBOURS = 5
_POOLS_PER_BIN = 5
_EXPECTED_IN_GROUP = 1.5  # larger groups lose fewer sources, but guess the faint ones' redshifts
# What these count beside one colour's scatter. The last is for the whole width of the SOM.
_PRINCIPAL, _BRIGHTNESS, _ACROSS = 0.7, 0.3, 2.0


def least_redshifts(total: float, n_bins: int) -> float:
    """How many redshifts a pool should hold: 16 to 30, unless that leaves too few pools."""
    return min(float(np.clip(np.sqrt(total) / 2, 16, 30)), total / (_POOLS_PER_BIN * n_bins))


def grid_points(som: Som) -> Floats:
    """(cell, 2): the row and the column."""
    return np.indices(som.shape, float).reshape(2, -1).T


def colour_points(som: Som) -> Floats:
    """(cell, coordinate), such that nearby cells hold like galaxies."""
    features, grid = som.features.astype(float), grid_points(som).T / max(som.shape)
    if not len(features):  # a user's own cells, of which only the numbers are known
        return grid_points(som)
    adjacent = np.diff(features, axis=0)
    # Each colour over its scatter did best on DC2, and their principal components on zCOSMOS.
    colours = np.vstack(
        [*(_whitened(row[None]) for row in adjacent), _PRINCIPAL * _whitened(adjacent)]
    )
    if som.reference_band is not None:  # a torus of colours, without brightness
        return colours.T
    brightness = _whitened(features.mean(axis=0, keepdims=True))
    return np.vstack([colours, _BRIGHTNESS * brightness, _ACROSS * (min(som.shape) > 1) * grid]).T


def _whitened(rows: Floats) -> Floats:
    """Principal components of unit variance. Those that hardly vary are kept small."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(rows, bias=True)))
    return (axes / np.sqrt(np.maximum(variances, 1e-3 * variances.max()) + 1e-12)).T @ rows


def pool_cells(
    points: Floats, redshifts: Floats, deep: Floats | None, least: float
) -> tuple[Ints, Bools]:
    """Each cell's pool, and whether it lies in a region that the redshifts all but miss.

    `redshifts` is each cell's effective number of them, and `deep` its weight in any deep sample.
    With one, the pools are first made from the numbers of redshifts that are expected. Going by
    the actual ones would keep a rare colour apart only where it was sampled by luck, which draws
    the outer bins inwards.
    """
    apart = np.arange(len(points))
    if deep is None:
        return _merge(points, redshifts, redshifts, least, apart), np.zeros(len(points), bool)
    region = expected_groups(points, redshifts, deep, least)
    missed = sums_by(region, redshifts)[region] < least / 4
    return _merge(points, deep, redshifts, least / 2, region), missed


def expected_groups(points: Floats, redshifts: Floats, deep: Floats, least: float) -> Ints:
    """Each cell's group: the finest in which a fair sample would have `least` of the redshifts."""
    expected = deep * redshifts.sum() / deep.sum()
    return _merge(points, deep, expected, least, np.arange(len(points)))


def gold_groups(points: Floats, redshifts: Floats, deep: Floats, *, keep_all: bool) -> Ints:
    """Each cell's group: the finest in which one or two redshifts are to be expected.

    Those that have none are not gold. With `keep_all`, they join their neighbours instead.
    """
    group = expected_groups(points, redshifts, deep, _EXPECTED_IN_GROUP)
    return _merge(points, deep, 1.0 * (redshifts > 0), 1, group) if keep_all else group


def _merge(points: Floats, weight: Floats, number: Floats, least: float, pool: Ints) -> Ints:
    """Ward's agglomeration, in rounds, of only those pools whose `number` is under `least`."""
    weight = weight / weight.mean() + 1e-4
    while True:
        total = sums_by(pool, weight)
        thin = np.flatnonzero(sums_by(pool, number) < least)
        if len(thin) == 0 or len(total) == 1:
            return pool
        centres = np.column_stack([sums_by(pool, weight * x) for x in points.T]) / total[:, None]
        distance, near = KDTree(centres).query(centres[thin], min(_NEIGHBOURS + 1, len(total)))
        cost = distance**2 / (1 / total[thin, None] + 1 / total[near])
        cost[near == thin[:, None]] = np.inf
        partner = near[np.arange(len(thin)), cost.argmin(axis=1)]
        joined, free = np.arange(len(total)), np.ones(len(total), bool)
        for i in np.argsort(cost.min(axis=1), kind="stable")[: len(thin) // 2 + 1]:
            if free[thin[i]] and free[partner[i]]:
                free[thin[i]] = free[partner[i]] = False
                joined[thin[i]] = partner[i]
        pool = np.unique(joined, return_inverse=True)[1][pool]
