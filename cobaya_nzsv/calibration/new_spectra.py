"""Where new spectra would shrink the errors of the bins' mean redshifts most."""

from typing import Any

import numpy as np

from ..catalogues.photometry import MICROJANSKY_ZERO_POINT
from ..core.arrays import Ints, sums_by
from ..core.errors import InputError
from ..phenotypes.grouping import cell_means
from ..resampling.gamma import ratio
from .data import CalibrationData
from .samples import Calibrators


def regions_to_observe(calibration: CalibrationData, spectra: int) -> dict[str, Any]:
    """Columns with a row for each pool, best first.

    A pool's mean redshift has the variance s²/(n − 3), as in the draws. GAIN is the share of the
    bins' summed shot-noise variance that `spectra` more there would remove.
    """
    target = calibration.target
    if (members := target.regions()) is None or target.abundance is None:
        raise InputError(
            "spectra can be aimed at some colours only if a 'deep' sample sets their abundances. "
            "Add one, and build again."
        )
    galaxies = Calibrators(calibration.samples)
    cell, z, weight, squares = (
        galaxies.cell,
        galaxies.z,
        galaxies.weight,
        galaxies.tally.squared_weight,
    )
    pool, size = target.unit[cell], len(target.unit)
    number = galaxies.tally.summed(pool, size).effective
    membership = np.hstack(
        [
            calibration.membership[:, s.cell] if s.membership is None else s.membership
            for s in calibration.samples
        ]
    )
    share = membership * weight * ratio(target.abundance.weight, sums_by(pool, weight, size))[pool]
    share /= share.sum(axis=1, keepdims=True)
    mean = cell_means(pool, z, weight, size)
    effect = (share * (z - (share @ z)[:, None])) / weight
    centred = np.array([row - cell_means(pool, row, weight, size)[pool] for row in effect])
    scatter = np.array([sums_by(pool, squares * row**2, size) for row in centred]) * number
    now, then = (scatter / np.maximum(n - 3, n / 2 + 1) for n in (number, number + spectra))
    gain = (now - then).sum(axis=0) / now.sum()
    order = np.argsort(-gain, kind="stable")
    order = order[number[order] > 0]
    in_bins = np.array([sums_by(pool, row, size) for row in share])
    columns = {
        "TOMO_BIN": in_bins.argmax(axis=0)[order] + 1,
        "SHARE": in_bins.max(axis=0)[order],
        "REDSHIFTS": np.bincount(pool, minlength=size)[order],
        "MEAN_Z": mean[order],
        "GAIN": gain[order],
    }
    return columns | _where(calibration, cell, pool, order, members)


def _where(
    calibration: CalibrationData, cell: Ints, pool: Ints, order: Ints, members: Ints
) -> dict[str, Any]:
    """Each pool's typical magnitudes, or colours on a colour SOM, and its cells."""
    som, size = calibration.cells.som, len(calibration.superphenotype)
    values = som.features[:, cell % som.n_cells].astype(float)
    if som.reference_band is None:
        values = MICROJANSKY_ZERO_POINT - 2.5 / np.log(10) * values
    kind = "MAG" if som.reference_band is None else "COLOUR"
    columns: dict[str, Any] = {
        f"{kind}_{band}": cell_means(pool, row, np.ones(len(pool)), size)[order]
        for band, row in zip(calibration.cells.photometry.bands, values, strict=True)
    }
    cells = np.empty(len(order), object)
    for row, each in enumerate(order):
        found = np.flatnonzero(members == each) % som.n_cells
        cells[row] = calibration.cells.names(found)
    return columns | {"CELLS": cells}
