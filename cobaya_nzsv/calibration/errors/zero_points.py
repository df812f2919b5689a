"""Uncertain zero points, in each field of each catalogue. `offsets` has the method."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...catalogues.calibration_errors import zones_of
from ...catalogues.catalogue import Catalogue
from ...core.arrays import Bools, Floats, Ints, middles, sums_by
from ...resampling.gamma import ratio
from ...resampling.systematics import ZERO_POINTS, ErrorTerm
from ..steps.inputs import Placed
from ..steps.offsets import (
    Effect,
    modes_of_offsets,
    names_of_modes,
    offset_zones,
    zones_but_reference,
)
from .built import TARGET, Built, Label

NAME, KEY = ZERO_POINTS, "zero_point_error"


def terms(built: Built) -> list[ErrorTerm]:
    if not any(catalogue.zero_points for catalogue in built.catalogues):
        return []
    modes: list[Floats] = []
    labels: list[Label] = []
    for number, (sample, rows) in enumerate(built.spectra_with_rows()):
        modes += _redshift_sample_modes(built, sample, rows)
        labels += [(number, name) for name in _names(built, sample)]
    for sample in built.targets:
        modes += _target_modes(built, sample)
        sign = "true less estimated" if built.weighting.shares.sorts_target else "estimated"
        labels += [(TARGET, f"{name}, {sign}") for name in _names(built, sample)]
    modes += built.weighting.shares.offset_modes(built.weighting)
    return [_as_balanced(built, built.term(NAME, modes, labels))]


def _as_balanced(built: Built, term: ErrorTerm) -> ErrorTerm:
    """With shifts that give the linear modes the mean redshifts of the balanced estimate.

    It follows every colour, and the pools only those along which their cells lie.
    """
    if not built.balanced or (slopes := built.balanced.magnitude_slopes()) is None:
        return term
    histograms, z = built.weighting.histograms(), middles(built.z_edges)
    totals = histograms.sum(axis=1, keepdims=True)
    lever = (z - histograms @ z[:, None] / totals) * totals.sum() / totals
    of_pools, shifts, start = (term.modes * lever).sum(axis=2), np.zeros(term.shifts.shape), 0

    # Offset calibrators move the fit back. A target that has injections moves along it.
    fitted, sign = built.balanced.fit.weights, -1 if built.weighting.shares.sorts_target else 1
    signed = [(sample, -fitted[:, rows]) for sample, rows in built.spectra_with_rows()]
    signed += [(s, sign * s.galaxies.weight[None] / s.galaxies.weight.sum()) for s in built.targets]
    for sample, weights in signed:
        if (settings := sample.settings.catalogue).zero_points is None:
            continue
        errors, zones = settings.zero_points.error, offset_zones(settings, sample.galaxies.zone)
        of_bands = (errors[:, None] * slopes)[errors > 0]
        for rows in zones:
            linear = slice(start, start + len(of_bands))
            shifts[linear] = of_bands * (weights @ rows) - of_pools[linear]
            start += len(_names(built, sample)) // len(zones)
    return replace(term, shifts=shifts)


def _names(built: Built, sample: Placed) -> list[str]:
    """Those of a catalogue's modes, by field and by the columns of its photometry."""
    settings = sample.settings.catalogue
    if settings.zero_points is None:
        return []
    column_of = dict(zip(settings.photometry.bands, settings.photometry.values, strict=True))
    each = zip(built.cells.photometry.bands, settings.zero_points.error, strict=True)
    columns = [column_of[band] for band, error in each if error]
    zones = zones_but_reference(settings, dict(zones_of(sample.galaxies.zone)))
    return [f"{zone}: {name}" for zone in zones for name in names_of_modes(columns)]


def _modes(
    built: Built, samples: Sequence[Placed], errors: Floats, effects: list[tuple[Bools, Effect]]
) -> Iterator[Floats]:
    """When the galaxies of these samples move."""
    galaxies = Catalogue.joined([sample.galaxies for sample in samples])
    phenotype = np.concatenate([sample.cell for sample in samples])

    def move(rows: Bools, factor: Floats) -> Ints:
        some = galaxies.select(rows)
        cell = built.cells.place_moved(some, factor)
        layer = built.weighting.shares.layers_after(some, some.flux * factor).astype(int)
        return np.where(layer >= 0, layer * built.cells.som.n_cells + cell, -1)

    return modes_of_offsets(errors, phenotype, move, effects)


def _redshift_sample_modes(built: Built, sample: Placed, rows: slice) -> Iterator[Floats]:
    settings = sample.settings.catalogue
    if settings.zero_points is None:
        return

    def effect(phenotype: Ints) -> Floats:
        return built.weighting.with_moved(rows, built.pool_of(phenotype)).histograms()

    zones = offset_zones(settings, sample.galaxies.zone)
    yield from _modes(built, [sample], settings.zero_points.error, [(z, effect) for z in zones])


def _target_modes(built: Built, target: Placed) -> Iterator[Floats]:
    """A target that is the lensing sample stays in the bins where it was put.

    What is wrong is then the redshifts of those bins, which are found by giving the offset to the
    calibrators. Any other target's galaxies move to other cells, and take their injections along.
    """
    settings, weighting = target.settings.catalogue, built.weighting
    if settings.zero_points is None:
        return
    errors, zones = settings.zero_points.error, offset_zones(settings, target.galaxies.zone)

    def moved_target(phenotype: Ints) -> Floats:
        return replace(weighting, target_pool=built.pool_of(phenotype)).histograms()

    if weighting.shares.sorts_target:
        everyone = np.ones(len(weighting.pool), bool)
        effects = [(everyone, _misjudged(built, target, rows)) for rows in zones]
        yield from _modes(built, built.spectra, errors, effects)
    else:
        yield from _modes(built, [target], errors, [(rows, moved_target) for rows in zones])


def _misjudged(built: Built, target: Placed, rows: Bools) -> Effect:
    """The true histograms of some of the target's galaxies less the estimated ones, once moved.

    The calibrators, weighted to stand for those galaxies, show where they would go.
    """
    weighting, target_pool = built.weighting, built.pool[target.cell]
    in_rows = sums_by(target_pool, target.galaxies.weight * rows, weighting.n_pools)
    in_all = sums_by(target_pool, target.galaxies.weight, weighting.n_pools)
    weight = weighting.weights_for(weighting.abundance() * ratio(in_rows, in_all))

    def effect(phenotype: Ints) -> Floats:
        pool = built.pool_of(phenotype)
        moved = replace(weighting, pool=pool)
        true = moved.histograms(weighting.shares.of(moved) * weight * (pool >= 0))
        estimated = replace(weighting, target_pool=pool, target_weight=weight).histograms()
        return true - estimated

    return effect
