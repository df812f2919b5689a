"""Where new spectra would shrink the errors of the bins' mean redshifts most."""

from typing import Any

import numpy as np

from ...catalogues.photometry import MICROJANSKY_ZERO_POINT
from ...core.arrays import Floats, Ints, sums_by
from ...phenotypes.grouping import cell_means
from ...phenotypes.pooling import colour_points, expected_groups
from ...resampling.gamma import ratio
from ..cells import Cells
from ..stored.data import CalibrationData
from ..stored.samples import Calibrators, membership_of
from ..targets import Regions

Columns = dict[str, Any]
#: A region that should hold this many spectra is empty by chance one time in twenty.
_EXPECTED_IN_REGION = 3.0


def regions_to_observe(calibration: CalibrationData, spectra: int) -> Columns:
    """A row for each region that has no spectra, largest first, then for each pool, best first."""
    galaxies = Calibrators(calibration.samples)
    n_bins = len(calibration.membership)
    regions = calibration.target.regions(calibration.samples, calibration.cells, n_bins)
    empty = _empty_regions(calibration.cells, galaxies, regions)
    first = _rows_of_empty(calibration, empty, regions.weight)
    pool = np.where(empty < 0, regions.pool, -1)
    second = _rows_of_pools(calibration, galaxies, regions, pool, spectra)
    return {name: np.concatenate([first[name], second[name]]) for name in second}


def _empty_regions(cells: Cells, galaxies: Calibrators, regions: Regions) -> Ints:
    """Each phenotype's region without spectra, or −1. Those left out of the n(z) all have one."""
    n_cells, points = cells.som.n_cells, colour_points(cells.som)
    redshifts = np.bincount(galaxies.cell, minlength=len(regions.pool)).astype(float)
    region = np.arange(len(regions.pool))
    for start in range(0, len(region) * (not cells.is_unordered), n_cells):
        used = start + np.flatnonzero((regions.weight + redshifts)[start : start + n_cells])
        if regions.weight[used].any():
            own = points[used - start], redshifts[used], regions.weight[used]
            groups = expected_groups(*own, _EXPECTED_IN_REGION)
            region[used] = used[np.unique(groups, return_index=True)[1]][groups]
    is_empty = (sums_by(region, redshifts)[region] == 0) | (regions.pool < 0)
    return np.where(is_empty & (regions.weight > 0), region, -1)


def _rows_of_empty(calibration: CalibrationData, region: Ints, weight: Floats) -> Columns:
    """A region that is in no tomographic bin has its share of the whole target."""
    size = len(region)
    in_bins = np.array([sums_by(region, row * weight, size) for row in calibration.membership])
    in_bins = ratio(in_bins, (calibration.membership @ weight)[:, None])
    of_all = ratio(sums_by(region, weight, size), weight.sum())
    has_bin = in_bins.any(axis=0)
    share = np.where(has_bin, in_bins.max(axis=0), of_all)
    order = np.argsort(-share, kind="stable")[: np.count_nonzero(share)]
    columns = {
        "TOMO_BIN": (has_bin * (in_bins.argmax(axis=0) + 1))[order],
        "SHARE": share[order],
        "REDSHIFTS": np.zeros(len(order), int),
        "MEAN_Z": np.full(len(order), np.nan),
        "GAIN": np.full(len(order), np.nan),
    }
    return columns | _where(calibration.cells, region, weight, order)


def _rows_of_pools(
    calibration: CalibrationData,
    galaxies: Calibrators,
    regions: Regions,
    member: Ints,
    spectra: int,
) -> Columns:
    """A pool's mean redshift has the variance s²/(n − 3), as in the draws.

    GAIN is the share of the bins' shot-noise variance that `spectra` more there would remove.
    """
    pool, size, weight = regions.pool[galaxies.cell], len(regions.pool), galaxies.weight
    pool_weight = sums_by(pool, weight, size)
    share = membership_of(calibration.samples, calibration.membership) * (pool >= 0)
    share *= weight * ratio(regions.abundance.weight, pool_weight)[pool]
    share /= share.sum(axis=1, keepdims=True)
    # What a unit of each galaxy's weight does to each bin's mean, and a whole pool's does.
    effect = share * (galaxies.z - (share @ galaxies.z)[:, None]) / weight
    of_pool = np.array([sums_by(pool, row * weight, size) for row in effect])
    within = effect - ratio(of_pool, pool_weight)[:, pool]

    number = galaxies.tally.summed(pool, size).effective
    squares = galaxies.tally.squared_weight
    scatter = number * sums_by(pool, squares * (within**2).sum(axis=0), size)
    now, then = (scatter / np.maximum(n - 3, n / 2 + 1) for n in (number, number + spectra))
    of_abundances = ratio((of_pool**2).sum(axis=0), regions.abundance.effective)
    gain = ratio(now - then, now.sum() + of_abundances.sum())

    order = np.argsort(-gain, kind="stable")
    order = order[number[order] > 0]
    in_bins = np.array([sums_by(pool, row, size) for row in share])
    columns = {
        "TOMO_BIN": in_bins.argmax(axis=0)[order] + 1,
        "SHARE": in_bins.max(axis=0)[order],
        "REDSHIFTS": sums_by(pool, np.ones(len(pool)), size).astype(int)[order],
        "MEAN_Z": cell_means(pool, galaxies.z, weight, size)[order],
        "GAIN": gain[order],
    }
    redshifts = np.bincount(galaxies.cell, minlength=size).astype(float)
    return columns | _where(calibration.cells, member, redshifts, order)


def _where(cells: Cells, region: Ints, weight: Floats, order: Ints) -> Columns:
    """The typical magnitudes of some regions, or their colours on a colour SOM, and their cells."""
    som = cells.som
    cell = np.arange(len(region)) % som.n_cells
    kind, values = "COLOUR", som.features[:, cell].astype(float)
    if som.reference_band is None:
        kind, values = "MAG", MICROJANSKY_ZERO_POINT - 2.5 / np.log(10) * values
    columns: Columns = {
        f"{kind}_{band}": cell_means(region, row, weight, len(region))[order]
        for band, row in zip(cells.photometry.bands, values, strict=True)
    }
    names = np.empty(len(order), object)
    for row, each in enumerate(order):
        names[row] = cells.names(cell[region == each])
    return columns | {"CELLS": names}
