"""The errors of the calibration itself, as terms that every draw can add."""

from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from ...core.arrays import Floats, middles, sums_by
from ...resampling.gamma import ratio
from ...resampling.layout import label
from ...resampling.systematics import Systematics, Term
from ..configuration import Configuration
from ..data import Classifier, joined
from ..terms import REDSHIFT_BIAS, TRANSFER, ZERO_POINTS
from .bins import Bins
from .cells import Cells
from .estimator import Estimator
from .soms import Placed
from .zero_points import deep_sample_modes, redshift_sample_modes, wide_survey_modes

_REPLICATES = 200
_SMALL = 0.1  # keeps each replicate in the linear range


def estimator_of(
    configuration: Configuration, parent: Placed, cells: Cells, bins: Bins
) -> Estimator:
    cell, z_bin, weight = joined(bins.samples, "z_bin")
    deep_pool, deep_weight = cells.pool[parent.cell], parent.galaxies.weight
    if bins.direct:  # only its sums are kept
        deep_pool, deep_weight = np.arange(len(cells.pool)), cells.abundance
    return Estimator(
        n_z=len(configuration.z_edges) - 1,
        z_bin=z_bin,
        weight=weight,
        pool=cells.pool[cell],
        deep_pool=deep_pool,
        deep_weight=deep_weight,
        reweighted=cells.deep is not None,
        membership=bins.membership,
        transfer=bins.link.transfer if bins.link else None,
    )


def find_systematics(
    configuration: Configuration,
    placed: list[Placed],
    classifier: Classifier,
    cells: Cells,
    bins: Bins,
    estimator: Estimator,
) -> Systematics | None:
    """A term for each source of error that was declared, or None if there is none."""
    samples, wide = placed[: len(bins.samples)], configuration.wide
    starts = list(accumulate((len(sample.cell) for sample in samples), initial=0))
    histograms, modes = estimator.histograms(), {}
    if any(catalogue.zero_points for catalogue in configuration.catalogues):
        found: list[Floats] = []
        for sample, start in zip(samples, starts, strict=False):
            found += redshift_sample_modes(sample, start, classifier, cells.pool, estimator)
        if configuration.deep:
            found += deep_sample_modes(placed[-1], samples, classifier, cells.pool, estimator)
        if wide and bins.wide and bins.link:
            found += wide_survey_modes(wide, bins.link, bins.wide.classifier, estimator)
        modes[ZERO_POINTS] = found
    if any(catalogue.redshift_bias_error for catalogue in configuration.catalogues):
        modes[REDSHIFT_BIAS] = list(
            _redshift_modes(samples, starts, estimator, configuration.z_edges)
        )
    if estimator.transfer:
        modes[TRANSFER] = list(_transfer_modes(estimator))

    terms = [
        Term.of_modes(name, np.array(found or [0 * histograms]) / histograms.sum())
        for name, found in modes.items()
    ]
    terms += [Term.of_shifts(s.name, s.covariance, estimator.n_z) for s in configuration.shifts]
    mean = sum((shift.mean for shift in configuration.shifts), np.zeros(len(histograms)))
    share = histograms.sum(axis=1) / histograms.sum()
    return Systematics(tuple(terms), share, mean) if terms else None


def _redshift_modes(
    samples: list[Placed], starts: list[int], estimator: Estimator, z_edges: Floats
) -> Iterator[Floats]:
    """For each sample, the flow of weight across the edges when all its redshifts move by 1σ."""
    weights = estimator.galaxy_weights()
    for sample, start in zip(samples, starts, strict=False):
        if declared := sample.settings.catalogue.redshift_bias_error:
            galaxies, step = sample.galaxies, np.zeros(len(estimator.pool))
            step[start : start + len(galaxies)] = declared.at(galaxies.flux) * (1 + galaxies.z)
            moved = estimator.histograms(weights * step)
            moved[:, [0, -1]] *= 2  # these bins have one edge to cross, and the others two
            flow = (moved[:, 1:] + moved[:, :-1]) / 2 / np.diff(middles(z_edges))
            yield -np.diff(np.pad(flow, ((0, 0), (1, 1))), axis=1)


def _transfer_modes(estimator: Estimator) -> Iterator[Floats]:
    """The noise in where injections land, by weighting each deep galaxy's at random.

    The draws already have the scatter between the redshift bins of a pool, where the redshift
    galaxies' own injections are followed. So the weights are centred within each of those.
    """
    assert estimator.transfer is not None
    row, rng = estimator.transfer.row, np.random.default_rng(1)
    z_bin = np.zeros(len(estimator.deep_pool), int)
    z_bin[row[row >= 0]] = estimator.z_bin[row >= 0] + 1
    group, count = label(estimator.deep_pool + 1, z_bin)[0], estimator.transfer.injections
    central, total = estimator.histograms(), sums_by(group, count)
    for _ in range(_REPLICATES):
        luck = rng.choice([-_SMALL, _SMALL], len(group))
        luck -= ratio(sums_by(group, luck * count), total)[group]
        change = estimator.histograms(estimator.galaxy_weights(1 + luck)) - central
        yield change / (_SMALL * np.sqrt(_REPLICATES))
