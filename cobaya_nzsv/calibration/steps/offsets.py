"""The modes of n(z) that uncertain zero points give, for each field.

Galaxies are classified again under a few dozen sets of offsets, while the SOMs and the bins stay
as they are. The offsets have exactly the declared covariance, so the linear part of the effect has
no noise from their being few. The rest, which matters from about 0.03 mag, gives further modes.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc
from tqdm import tqdm

from ...catalogues.calibration_errors import zones_of
from ...catalogues.catalogue import CatalogueSettings
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, named, suggestion

#: Smaller offsets move so few galaxies that their effect would be mostly noise. They are enlarged.
_LEAST_OFFSET = 0.03
_SETS_PER_BAND, _LEAST_SETS = 4, 32
#: Of a larger catalogue, about this many galaxies are moved, and their effect is scaled up.
_MOST_MOVED = 100_000
#: From the cells of all galaxies to the histograms of n(z).
Effect = Callable[[Ints], Floats]
#: The cells that some rows fall in, once each band's flux is multiplied by a factor.
Move = Callable[[Bools, Floats], Ints]


def modes_of_offsets(
    errors: Floats, cell: Ints, move: Move, effects: Sequence[tuple[Bools, Effect]]
) -> Iterator[Floats]:
    """The modes of each effect, when the magnitudes of its rows are off by each band's `errors`."""
    if not (errors.any() and effects):
        return
    chance = min(_MOST_MOVED / len(cell), 1)
    moved = np.random.default_rng(1).random(len(cell)) < chance
    deviates = _deviates(int(np.count_nonzero(errors)))
    enlarged = max(_LEAST_OFFSET / errors.max(), 1)
    offsets = np.zeros((len(deviates), len(errors)))
    offsets[:, errors > 0] = enlarged * errors[errors > 0] * deviates

    results = []
    for magnitudes in tqdm(offsets, "Zero points", unit=" sets", mininterval=0.5):
        after = cell.copy()
        after[moved] = move(moved, 10 ** (-0.4 * magnitudes))
        results.append([effect(np.where(rows, after, cell)) for rows, effect in effects])
    for changes in np.swapaxes(results - np.mean(results, axis=0), 0, 1) / chance:
        linear = np.tensordot(deviates.T, changes, 1) / len(deviates)
        rest = changes - np.tensordot(deviates, linear, 1)  # mostly quadratic in the offsets
        yield from linear / enlarged
        yield from rest / enlarged**2 / len(deviates) ** 0.5


def names_of_modes(columns: Sequence[str]) -> list[str]:
    """For one effect, from those of the bands that have offsets. The linear modes come first."""
    n_sets = len(_deviates(len(columns))) if columns else 0
    return [*columns, *(f"set {number} of {' '.join(columns)}" for number in range(n_sets))]


def _deviates(n_bands: int) -> Floats:
    """(set, band) values that are spread as normal ones, with mean 0 and covariance 1 exactly."""
    count = max(_SETS_PER_BAND * n_bands, _LEAST_SETS)
    values = ndtri(qmc.LatinHypercube(n_bands, seed=1).random(count))
    left, _, right = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    return left @ right * np.sqrt(count)


def offset_zones(settings: CatalogueSettings, labels: NDArray[Any]) -> list[Bools]:
    """The rows of each field that has offsets of its own."""
    with named(settings.file):
        return list(zones_but_reference(settings, dict(zones_of(labels))).values())


def zones_but_reference(settings: CatalogueSettings, zones: dict[str, Any]) -> dict[str, Any]:
    reference = settings.zero_points.reference if settings.zero_points else None
    if reference is not None and reference not in zones:
        hint = suggestion(reference, zones)
        raise InputError(f"{settings.file}: zero_point_reference: no row has '{reference}'. {hint}")
    return {name: zone for name, zone in zones.items() if name != reference}
