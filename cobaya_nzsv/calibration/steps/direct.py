"""Direct calibration, as in KiDS: bins on a photo-z, with calibrators weighted to the sources.

Within a bin, each group of cells shares its sources' lensing weight among its calibrators (see
`reweighting`). Groups with none are not gold, and are left out. Averaged over several SOMs, these
weights give the n(z) of the sources when each is weighted by its share of gold SOMs.

The groups are too small to know their own scatter, so the draws use pools of them.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...catalogues.catalogue import Catalogue, CatalogueSettings
from ...catalogues.ledger import Ledger
from ...catalogues.streaming import stream
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.errors import InputError
from ...core.ranks import Ranks
from ...phenotypes.grouping import cell_means
from ...phenotypes.pooling import colour_points, gold_groups, least_redshifts, pool_cells
from ...phenotypes.reweighting import balanced, brightness
from ...phenotypes.som import Som
from ...resampling.counts import DeepCounts
from ...resampling.layout import Tally
from ..data import Classifier, Direct, RedshiftSample, joined
from .bins import Bins
from .cells import Cells
from .soms import Placed, phenotypes_of, place

log = logging.getLogger(__name__)

_LEAST_CALIBRATORS, _ENOUGH_CALIBRATORS = 10, 150  # in a bin
_LARGE_SHARE_LOST = 0.05
_ALONG_PHOTO_Z = 10.0  # what its scatter in a bin counts in pooling, beside one colour's
#: The n(z) is that of these very sources, so their abundances have next to no shot noise.
_SOURCES_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class LensingSample:
    """Σw and then Σwx for each trait, as (SOM, bin, sum, cell); and (power, bin) totals of wⁿ."""

    sums: Floats
    totals: Floats
    ledger: Ledger


def _traits(galaxies: Catalogue, som: Som) -> Floats:
    """(trait, galaxy): what the calibrators must match the sources in."""
    typical = np.median(som.features, axis=1) * (som.reference_band is None)
    bright = brightness(galaxies.flux, galaxies.error, typical)
    return np.array([galaxies.photo_z, bright, bright**2])


def count_sources(
    settings: CatalogueSettings, classifiers: list[Classifier], ranks: Ranks
) -> LensingSample:
    assert settings.photo_z is not None
    n_bins, som = len(settings.photo_z.edges) - 1, classifiers[0].som

    def counted(_: int, galaxies: Catalogue, ledger: Ledger) -> tuple[Floats, Floats]:
        totals = [sums_by(galaxies.layer, galaxies.weight**n, n_bins) for n in range(3)]
        galaxies, first = place(galaxies, classifiers[0], ledger)
        cells = [first, *(phenotypes_of(galaxies, other)[0] for other in classifiers[1:])]
        rows = galaxies.weight, *(galaxies.weight * _traits(galaxies, som))
        sums = [[sums_by(cell, row, n_bins * som.n_cells) for row in rows] for cell in cells]
        return np.reshape(sums, (len(cells), len(rows), n_bins, -1)).swapaxes(1, 2), np.array(
            totals
        )

    ledger, sums, totals = Ledger(settings.file.name), np.zeros(1), np.zeros(1)
    for more_sums, more_totals in stream(settings, ledger, ranks, "Counting", counted):
        sums, totals = sums + more_sums, totals + more_totals
    ledger.report()
    return LensingSample(sums, totals, ledger)


def direct_bins(
    deep: Placed,
    lensing: LensingSample,
    calibrators: list[Placed],
    samples: tuple[RedshiftSample, ...],
    classifiers: list[Classifier],
    rule: str | None,
) -> tuple[Cells, Bins]:
    """`rule` is that for cells without redshifts. With None, KiDS's groups decide."""
    settings, (n_soms, n_bins, _, n_cells) = deep.settings.catalogue, lensing.sums.shape
    galaxies, weight = Catalogue.joined([c.galaxies for c in calibrators]), joined(samples, "z")[2]
    _check_bins(lensing.totals[0], np.bincount(galaxies.layer, minlength=n_bins))
    gold, factor = np.zeros((n_soms, n_bins, n_cells), bool), np.zeros(len(weight))
    traits = _traits(galaxies, classifiers[0].som)
    rule = rule or ("drop" if classifiers[0].is_unordered else None)
    for i, classifier in enumerate(classifiers):
        cell, points = (
            phenotypes_of(galaxies, classifier)[0] % n_cells,
            colour_points(classifier.som),
        )
        for b, sums in enumerate(lensing.sums[i]):
            rows = galaxies.layer == b
            gold[i, b], own = _weigh(points, sums, cell[rows], weight[rows], traits[:, rows], rule)
            factor[rows] += own / n_soms
    lost = 1 - (gold * lensing.sums[:, :, 0]).sum(axis=2).mean(axis=0) / lensing.totals[1]
    _check_bins(np.round(lensing.totals[0] * (1 - lost)), np.bincount(galaxies.layer))
    cautions = _about_lost(lost, rule, n_soms)

    # A calibrator that stands for no source keeps a trace of weight, and so its row in any table.
    parts = np.split(
        np.maximum(factor / factor.mean(), 1e-9), np.cumsum([len(s.z) for s in samples])
    )
    samples = tuple(replace(s, weight=s.weight * p) for s, p in zip(samples, parts, strict=False))
    cell, z, weight = joined(samples, "z")
    cautions += _about_few(weight, galaxies.layer)
    pool = _pools(classifiers[0].som, samples, galaxies.photo_z, n_bins)
    abundance = factor.mean() * sums_by(pool[cell], weight, len(pool))
    number, _, squares = np.repeat(lensing.totals / lensing.totals[1], n_cells, axis=1) * abundance
    sums = DeepCounts(abundance, _SOURCES_NOISE * squares, deep.field, pooled=True)
    cells = Cells(pool, abundance, number, cell_means(pool[cell], z, weight, len(pool)), sums, [])

    assert settings.photo_z is not None
    others, cuts = tuple(c.som for c in classifiers[1:]), tuple(cut.text for cut in settings.cuts)
    direct = Direct(settings.photo_z, others, gold, np.maximum(lost, 0), cuts, settings.weight)
    return cells, Bins(np.repeat(np.eye(n_bins), n_cells, axis=1), samples, cautions, direct=direct)


def _check_bins(sources: Floats, calibrators: Ints) -> None:
    for number, (many, few) in enumerate(zip(sources, calibrators, strict=True), 1):
        if not many or few < _LEAST_CALIBRATORS:
            raise InputError(
                f"tomography: bin {number} has {many:,.0f} sources and {few} calibrators, and "
                f"needs {_LEAST_CALIBRATORS}. Check 'column', or widen the 'edges'."
            )


def _weigh(
    points: Floats, sums: Floats, cell: Ints, weight: Floats, traits: Floats, rule: str | None
) -> tuple[Bools, Floats]:
    """For one bin on one SOM: the gold cells, and the factor for each calibrator's weight."""
    counts = np.bincount(cell, minlength=len(points)).astype(float)
    used, group = np.flatnonzero(sums[0] + counts), np.full(len(points), -1)
    group[used] = np.arange(len(used))
    if rule != "drop":
        keep_all = rule == "nearest"
        group[used] = gold_groups(points[used], counts[used], sums[0, used], keep_all=keep_all)
    gold = np.isin(group, group[cell])
    total, *moments = sums[:, gold].sum(axis=1)
    if not total:
        return gold, 0 * weight
    return gold, balanced(weight, group[cell], sums_by(group, sums[0]), traits, moments / total)


def _pools(som: Som, samples: tuple[RedshiftSample, ...], photo_z: Floats, n_bins: int) -> Ints:
    """The phenotype that stands for each one's pool, which lies in the same bin."""
    cell, _, weight = joined(samples, "z")
    squares = weight * np.concatenate([sample.weight for sample in samples])
    tally, points = Tally(weight, squares).summed(cell, n_bins * som.n_cells), colour_points(som)
    pool = np.empty((n_bins, som.n_cells), int)
    means = cell_means(cell, photo_z, weight, pool.size).reshape(pool.shape)
    for b, redshifts in enumerate(tally.effective.reshape(n_bins, -1)):
        used = np.flatnonzero(redshifts)
        least = least_redshifts(redshifts.sum(), 1)
        along = _ALONG_PHOTO_Z * means[b, used] / (photo_z[cell // som.n_cells == b].std() + 1e-9)
        labels = pool_cells(np.column_stack([points[used], along]), redshifts[used], None, least)[0]
        nearest = KDTree(points[used]).query(points)[1]
        nearest[used] = np.arange(len(used))
        pool[b] = b * som.n_cells + used[np.unique(labels, return_index=True)[1]][labels[nearest]]
    return pool.ravel()


def _about_few(weight: Floats, layer: Ints) -> list[str]:
    number = Tally(weight, weight**2).summed(layer).effective
    if number.min() >= _ENOUGH_CALIBRATORS:
        return []
    return [
        f"with their weights, the calibrators of bin {number.argmin() + 1} count as only "
        f"{number.min():.0f}. So few can miss its rare outliers altogether, and its error can "
        "then be half what it should be. Add faint spectra, or cut the faintest sources."
    ]


def _about_lost(lost: Floats, rule: str | None, n_soms: int) -> list[str]:
    fact = (
        f"the bins lose {', '.join(f'{abs(share):.1%}' for share in lost)} of their lensing weight"
    )
    if rule == "stop" and lost.max() > 1e-9:
        raise InputError(
            f"{fact} in cells without calibrators. Remove 'cells_without_redshifts' to go on."
        )
    if rule == "nearest":
        return [
            "sources without calibrators take the redshifts of the nearest colours, and that guess "
            "is not in the error bars. Remove 'cells_without_redshifts' to keep only gold sources."
        ]
    mend = "multiply the shear weights by its GOLD_WEIGHT" if n_soms > 1 else "use its TOMO_BIN"
    words = f"n(z) is that of the gold sources: {fact}. Run 'nzsv classify', and {mend}."
    if lost.max() > _LARGE_SHARE_LOST:
        return [words]
    log.info("%s", words)
    return []
