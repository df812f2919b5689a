"""Sorting cells into blue and red galaxies, which cluster differently at the same redshift."""

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .grouping import cell_means
from .som import Som

RED = 1  # blue is 0
_DEGREE = 3
_MOST_ROUNDS = 30
_MOST_FITTED = 20_000


def redness(som: Som) -> Floats:
    """Each cell's slope of ln(flux) along its bands, which are taken to run from blue to red."""
    place = np.linspace(-1, 1, len(som.features))
    ln_flux = som.features if som.reference_band is None else -0.921 * som.features
    return place @ ln_flux


def colour_classes(cell: Ints, redness: Floats, z: Floats, n_cells: int) -> Ints:
    """Each cell's class, from the cell, the redness and the redshift of each galaxy.

    Two parallel curves of redness against redshift are fitted, the blue cloud and the red
    sequence, and each cell joins the nearer one. A cell without galaxies counts as blue.
    """
    x = np.log1p(z) - np.log1p(z).mean()
    trend = np.vander(x / max(x.std(), 1e-9), _DEGREE + 1, increasing=True)
    some = slice(None, None, len(z) // _MOST_FITTED + 1)
    # The fit has local minima, so it starts from straight cuts at several slopes.
    starts = (
        (redness - redness.mean() - slope * redness.std() * trend[:, 1])[some] > 0
        for slope in np.linspace(-0.5, 1.5, 9)
    )
    fits = [_fit(cell[some], redness[some], trend[some], red, n_cells) for red in starts]
    return _nearer(cell, redness, trend, min(fits, key=lambda fit: fit[0])[1], n_cells).astype(int)


def _nearer(cell: Ints, redness: Floats, trend: Floats, terms: Floats, n_cells: int) -> Bools:
    above_blue = cell_means(cell, redness - trend @ terms[:-1], np.ones(len(cell)), n_cells)
    return above_blue > terms[-1] / 2


def _fit(
    cell: Ints, redness: Floats, trend: Floats, red: Bools, n_cells: int
) -> tuple[float, Floats]:
    """The sum of squares, and the terms of the blue curve followed by the gap to the red one."""
    for _ in range(_MOST_ROUNDS):
        design = np.column_stack([trend, red])
        terms = np.linalg.lstsq(design.T @ design, design.T @ redness)[0]
        before, red = red, _nearer(cell, redness, trend, terms, n_cells)[cell]
        if np.array_equal(before, red):
            break
    return float(np.sum((redness - design @ terms) ** 2)), terms
