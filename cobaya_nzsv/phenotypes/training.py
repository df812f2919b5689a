"""Training a SOM, one galaxy at a time.

One thread does it, so a seed gives the same SOM whatever the number of threads.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import njit
from .distance import LN_ERROR, SNR, WEIGHT, describe
from .search import best_cell, workspace
from .som import Som, as_kernel_input, colours, nearest_colour
from .vector_math import FAST, f32

_LEAST_PULL = 1e-3
_THIN = 15  # training galaxies a cell
_STEPS_PER_CALL = 20_000


@dataclass(frozen=True)
class Schedule:
    """How the learning rate A and the neighbourhood's width σ fall during training.

    Both move from their first to their last value linearly in 1/A and 1/σ. The width starts
    at half of the map's longer side.

    Attributes
    ----------
    still_when_close
        Whether a band of a cell is left alone when its flux and the galaxy's differ by under 2σ
        (the paper), and not when both are under 2σ (the authors' code).
    """

    first_rate: float = 0.5
    last_rate: float = 0.05
    last_width: float = 0.2
    still_when_close: bool = True


def schedule_for(galaxies_per_cell: float) -> Schedule:
    """Cells with few galaxies would settle onto them, and sort new ones less well than those.

    Their neighbourhood ends wide enough to hold about 30 galaxies.
    """
    if galaxies_per_cell >= _THIN:
        return Schedule()
    return Schedule(last_width=math.sqrt((30 / galaxies_per_cell - 1) / (2 * math.pi)))


def default_steps(n_galaxies: int, n_cells: int) -> int:
    """Each galaxy once, but between 100 and 250 steps for each cell."""
    return int(np.clip(n_galaxies, 100 * n_cells, 250 * n_cells))


def train_som(
    flux: Floats,
    error: Floats,
    *,
    shape: tuple[int, int],
    rng: np.random.Generator,
    reference_band: int | None = None,
    steps: int | None = None,
    schedule: Schedule | None = None,
    progress: Callable[[int], object] | None = None,
) -> Som:
    """Train the noise-aware SOM, or the periodic colour SOM if `reference_band` is given.

    `flux` and `error` are (galaxy, band), with NaN for a missing band. `progress` is called
    with the number of steps done since its last call.
    """
    flux, error = as_kernel_input(flux), as_kernel_input(error)
    n_cells = shape[0] * shape[1]
    steps = steps or default_steps(len(flux), n_cells)
    schedule = schedule or schedule_for(len(flux) / n_cells)
    starters = rng.choice(len(flux), n_cells, replace=len(flux) < n_cells)
    if reference_band is None:
        features = _fill_gaps(np.log(np.maximum(flux[starters], error[starters])))
    else:
        colour = colours(flux, error, reference_band)
        features = _fill_gaps(colour[starters])
    passes = [rng.permutation(len(flux)) for _ in range(math.ceil(steps / len(flux)))]
    order = np.concatenate(passes)[:steps]
    for start in range(0, steps, _STEPS_PER_CALL):
        rows = order[start : start + _STEPS_PER_CALL]
        done = (start + np.arange(len(rows))) / steps
        rate = 1 / ((1 - done) / schedule.first_rate + done / schedule.last_rate)
        width = 1 / ((1 - done) / (max(shape) / 2) + done / schedule.last_width)
        if reference_band is None:
            close = schedule.still_when_close
            _train_fluxes(features, shape, flux[rows], error[rows], rate, width, close)
        else:
            _train_colours(features, shape, colour[rows], rate, width)
        if progress:
            progress(len(rows))
    return Som(shape, features, reference_band)


def _fill_gaps(starters: Floats) -> Floats:
    """(band, cell) features from (cell, band) ones, with a band's mean where one is missing."""
    known = np.isfinite(starters)
    means = np.where(known, starters, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return np.ascontiguousarray(np.where(known, starters, means).T, dtype=np.float32)


@njit(**FAST)
def _neighbourhood(
    shape: tuple[int, int], cell: int, rate: float, width: float, periodic: bool, pull: Floats
) -> tuple[int, int]:
    """Put A·H in `pull`, and return the range of cells outside of which it is negligible."""
    n_rows, n_columns = shape
    reach = int(width * math.sqrt(2 * math.log(rate / _LEAST_PULL)))
    row, column = divmod(cell, n_columns)
    first, last = (0, n_rows) if periodic else (max(row - reach, 0), min(row + reach + 1, n_rows))
    along = np.zeros(n_columns, f32)
    for j in range(n_columns):
        gap = min(abs(j - column), n_columns - abs(j - column)) if periodic else abs(j - column)
        if gap <= reach:
            along[j] = math.exp(-0.5 * (gap / width) ** 2)
    for i in range(first, last):
        gap = min(abs(i - row), n_rows - abs(i - row)) if periodic else abs(i - row)
        across = f32(rate * math.exp(-0.5 * (gap / width) ** 2))
        line = pull[i * n_columns : (i + 1) * n_columns]
        for j in range(n_columns):
            line[j] = across * along[j] if across * along[j] >= f32(_LEAST_PULL) else f32(0)
    return first * n_columns, last * n_columns


@njit(**FAST)
def _move(values: Floats, pull: Floats, target: float, low: float, high: float) -> None:
    """Draw `values` towards `target`, except those between `low` and `high`."""
    goal, floor, top = f32(target), f32(low), f32(high)
    for c in range(len(values)):
        still = (values[c] > floor) & (values[c] < top)
        values[c] += (f32(0) if still else pull[c]) * (goal - values[c])


@njit(**FAST)
def _train_fluxes(
    features: Floats,
    shape: tuple[int, int],
    flux: Floats,
    error: Floats,
    rate: Floats,
    width: Floats,
    still_when_close: bool,
) -> None:
    work = workspace(features.shape[0], features.shape[1])
    terms, pull = work[0], np.zeros(features.shape[1], f32)
    for i in range(len(flux)):
        if not describe(flux[i], error[i], terms):
            continue
        cell = best_cell(features, work)[0]
        first, last = _neighbourhood(shape, cell, rate[i], width[i], False, pull)
        for b in range(len(features)):
            if terms[WEIGHT, b] == 0:
                continue
            snr, ln_error = terms[SNR, b], terms[LN_ERROR, b]
            if still_when_close:
                low, high = max(snr - 2, 1e-30), max(snr + 2, 1.0)
            else:
                low, high = 1e-30, 2.0 if snr < 2 else 1e-30
            target = ln_error + math.log(max(snr, 1.0))
            still = ln_error + math.log(low), ln_error + math.log(high)
            _move(features[b, first:last], pull[first:last], target, still[0], still[1])


@njit(**FAST)
def _train_colours(
    features: Floats, shape: tuple[int, int], colour: Floats, rate: Floats, width: Floats
) -> None:
    squares, pull = np.empty(features.shape[1], f32), np.zeros(features.shape[1], f32)
    for i in range(len(colour)):
        cell = nearest_colour(features, colour[i], squares)[0]
        if cell >= 0:
            _neighbourhood(shape, cell, rate[i], width[i], True, pull)
            for b in range(len(features)):
                if np.isfinite(colour[i, b]):
                    _move(features[b], pull, colour[i, b], 0.0, 0.0)
