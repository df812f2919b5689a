"""The modes of n(z) that uncertain zero points give, for each field.

Galaxies are classified again under a few dozen sets of offsets, while the SOMs and the bins stay
as they are. The offsets have exactly the declared covariance, so the linear part of the effect has
no noise from their being few. The rest, which matters from about 0.03 mag, gives further modes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc
from tqdm import tqdm

from ...catalogues.calibration_errors import ZeroPoints, zones_of
from ...catalogues.catalogue import CatalogueSettings
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.errors import InputError, named, suggestion
from ...phenotypes.transfer import transfer_function
from ...resampling.gamma import ratio
from ..configuration import WideSettings
from ..data import Classifier
from .estimator import Estimator
from .injections import WideLink
from .soms import Placed

#: Smaller offsets move so few galaxies that their effect would be mostly noise. They are enlarged.
_LEAST_OFFSET = 0.03
_SETS_PER_BAND, _LEAST_SETS = 4, 32
#: Of a larger catalogue, about this many galaxies are moved, and their effect is scaled up.
_MOST_MOVED = 100_000
#: From the cells of all galaxies to the histograms of n(z).
Effect = Callable[[Ints], Floats]


@dataclass(frozen=True, eq=False)
class _Movable:
    """Galaxies on a SOM."""

    classifier: Classifier
    flux: Floats
    error: Floats
    cell: Ints

    def modes(self, errors: Floats, effects: list[tuple[Bools, Effect]]) -> Iterator[Floats]:
        """Those of each effect, when its rows are off by `errors`."""
        if not (errors.any() and effects):
            return
        chance = min(_MOST_MOVED / len(self.cell), 1)
        moved = np.random.default_rng(1).random(len(self.cell)) < chance
        deviates, enlarged = (
            _deviates(int(np.count_nonzero(errors))),
            max(_LEAST_OFFSET / errors.max(), 1),
        )
        offsets = np.zeros((len(deviates), len(errors)))
        offsets[:, errors > 0] = enlarged * errors[errors > 0] * deviates
        results = []
        for magnitudes in tqdm(offsets, "Zero points", unit=" sets", mininterval=0.5):
            cell = self._cells(moved, magnitudes)
            results.append([effect(np.where(rows, cell, self.cell)) for rows, effect in effects])
        for changes in np.swapaxes(results - np.mean(results, axis=0), 0, 1) / chance:
            linear = np.tensordot(deviates.T, changes, 1) / len(deviates)
            yield from linear / enlarged
            # What is left is mostly quadratic in the offsets.
            yield from (
                (changes - np.tensordot(deviates, linear, 1)) / enlarged**2 / len(deviates) ** 0.5
            )

    def _cells(self, rows: Bools, magnitudes: Floats) -> Ints:
        factor = 10 ** (-0.4 * magnitudes)
        cell = self.cell.copy()
        cell[rows] = self.classifier.classify(self.flux[rows] * factor, self.error[rows] * factor)[
            0
        ]
        return cell


def _deviates(n_bands: int) -> Floats:
    """(set, band) values that are spread as normal ones, with mean 0 and covariance 1 exactly."""
    count = max(_SETS_PER_BAND * n_bands, _LEAST_SETS)
    values = ndtri(qmc.LatinHypercube(n_bands, seed=1).random(count))
    left, _, right = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    return left @ right * np.sqrt(count)


def _offset_zones(settings: CatalogueSettings, labels: NDArray[Any]) -> dict[str, Bools]:
    assert settings.zero_points is not None
    with named(settings.file):
        return _without_reference(dict(zones_of(labels)), settings.zero_points)


def _without_reference(zones: dict[str, Any], declared: ZeroPoints) -> dict[str, Any]:
    if declared.reference is not None and declared.reference not in zones:
        hint = suggestion(declared.reference, zones)
        raise InputError(f"zero_point_reference: no row has '{declared.reference}'. {hint}")
    return {name: zone for name, zone in zones.items() if name != declared.reference}


def redshift_sample_modes(
    source: Placed, start: int, classifier: Classifier, pool: Ints, estimator: Estimator
) -> Iterator[Floats]:
    """`start` is where its galaxies begin among those of all samples."""
    settings, galaxies = source.settings.catalogue, source.galaxies
    if settings.zero_points is None:
        return
    is_injected = start == 0 and not estimator.reweighted

    def effect(cell: Ints) -> Floats:
        moved = estimator.pool.copy()
        moved[start : start + len(cell)] = pool[cell]
        deep_pool = pool[cell] if is_injected else estimator.deep_pool
        return replace(estimator, pool=moved, deep_pool=deep_pool).histograms()

    effects: list[tuple[Bools, Effect]] = [
        (rows, effect) for rows in _offset_zones(settings, galaxies.zone).values()
    ]
    movable = _Movable(classifier, galaxies.flux, galaxies.error, source.cell)
    yield from movable.modes(settings.zero_points.error, effects)


def deep_sample_modes(
    deep: Placed, samples: list[Placed], classifier: Classifier, pool: Ints, estimator: Estimator
) -> Iterator[Floats]:
    """With a wide survey, the deep galaxies move to other cells and take their injections along.

    Without one they are the lensing sample, and stay in the bins where they were put. What is wrong
    is then the redshifts of those bins, which are found by giving the offset to the calibrators.
    """
    settings, galaxies = deep.settings.catalogue, deep.galaxies
    if settings.zero_points is None:
        return
    zones = _offset_zones(settings, galaxies.zone).values()
    if estimator.transfer:
        movable = _Movable(classifier, galaxies.flux, galaxies.error, deep.cell)
        effects: list[tuple[Bools, Effect]] = [
            (rows, lambda cell: replace(estimator, deep_pool=pool[cell]).histograms())
            for rows in zones
        ]
    else:
        parts = [(s.galaxies.flux, s.galaxies.error, s.cell) for s in samples]
        movable = _Movable(classifier, *map(np.concatenate, zip(*parts, strict=True)))
        effects = [
            (np.ones(len(movable.cell), bool), _misjudged(estimator, pool, rows)) for rows in zones
        ]
    yield from movable.modes(settings.zero_points.error, effects)


def _misjudged(estimator: Estimator, pool: Ints, rows: Bools) -> Effect:
    """The true histograms of some deep galaxies less the estimated ones, once they have moved.

    The calibrators, weighted to stand for those galaxies, show where they would go.
    """
    n_pools, before = len(pool), estimator.pool
    abundance = sums_by(estimator.deep_pool, estimator.deep_weight * rows, n_pools)
    weight = estimator.weight * ratio(abundance, sums_by(before, estimator.weight, n_pools))[before]

    def effect(cell: Ints) -> Floats:
        true = replace(estimator, pool=pool[cell], weight=weight, reweighted=False)
        estimated = replace(estimator, deep_pool=pool[cell], deep_weight=weight)
        return true.histograms() - estimated.histograms()

    return effect


def wide_survey_modes(
    settings: WideSettings, link: WideLink, classifier: Classifier, estimator: Estimator
) -> Iterator[Floats]:
    """The wide galaxies stay in their bins, so their offset too is given to the injections."""
    injections, selected = link.injections, link.injections.cell >= 0
    movable = _Movable(classifier, injections.flux, injections.error, injections.cell[selected])

    def effect(cell: Ints) -> Floats:
        moved = injections.cell.copy()
        moved[selected] = cell
        shape = link.transfer.arrivals.shape
        arrivals = transfer_function(injections.galaxy, moved, injections.weight, shape)
        return replace(estimator, transfer=replace(link.transfer, arrivals=arrivals)).histograms()

    if declared := settings.catalogue.zero_points:
        with named(settings.catalogue.file):
            weights = list(_without_reference(link.zone_weight, declared).values())
        # Every field has the same modes, in proportion to its weight.
        share = np.linalg.norm(weights) / sum(link.zone_weight.values())
        modes = movable.modes(declared.error, [(np.ones(len(movable.cell), bool), effect)])
        yield from (share * mode for mode in modes)
    if declared := settings.injections.zero_points:
        zones = _offset_zones(settings.injections, injections.zone).values()
        yield from movable.modes(declared.error, [(rows, effect) for rows in zones])
