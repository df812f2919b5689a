"""The lensing sample itself, in the calibrators' bands: direct calibration, as in KiDS.

`gold` has its weights. Their groups are too small to know their scatter, so the draws use pools.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ...catalogues.catalogue import Catalogue, Measured
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.errors import InputError
from ...core.ranks import Ranks
from ...phenotypes.grouping import cell_means
from ...phenotypes.pooling import colour_points
from ...phenotypes.som import Som
from ...resampling.counts import DeepCounts
from ...resampling.layout import Tally
from ..balancing.members import TargetRows
from ..cells import Cells
from ..steps.inputs import Placed, SampleSettings
from ..steps.pools import Pools, pool_of_cells
from ..stored.archive import Archive, numbered
from ..stored.samples import Calibrators, RedshiftSample, Samples, photometry_of, reweighted
from . import (
    NO_NOISE,
    Copies,
    Regions,
    Target,
    TargetSettings,
    Weighed,
    load_abundance,
    pool_weighting,
    store_abundance,
)
from .gold import KEEP_ALL, SourceCounts, cell_sums, count_sources, gold_weights, traits_of

log = logging.getLogger(__name__)

_TRAINING_ROWS, _TRAINING_ROWS_PER_CELL = 250_000, 50
_LEAST_CALIBRATORS = 10  # in a bin
_LARGE_SHARE_LOST = 0.05
_ALONG_PHOTO_Z = 10.0  # what its scatter in a bin counts in pooling, beside one colour's


@dataclass(frozen=True, eq=False)
class LensingTarget(Target):
    """The n(z) is that of the gold sources themselves, so their abundances have no shot noise.

    Attributes
    ----------
    weight
        That of all the sources of each phenotype.
    gold
        (SOM, layer, cell): whether the cell's group has a calibrator.
    lost
        Each layer's share of the lensing weight that is not gold.
    """

    unit: Ints
    abundance: DeepCounts
    weight: Floats
    gold: Bools
    lost: Floats

    selects_sources = True

    def weigh_again(
        self, own: RedshiftSample, held_out: RedshiftSample, cells: Cells, n_bins: int
    ) -> Weighed:
        """On the first SOM alone."""
        som, (_, n_layers, n_cells) = cells.som, self.gold.shape
        own_measured, measured = (photometry_of((s,), len(som.features)) for s in (own, held_out))
        own_traits, traits = traits_of(own_measured, som), traits_of(measured, som)
        sums = cell_sums(held_out.cell, held_out.weight, traits, n_layers, n_cells)
        totals = [sums_by(held_out.cell // n_cells, held_out.weight**n, n_layers) for n in range(3)]
        sources = SourceCounts(sums[None], np.array(totals))
        rule = "drop" if cells.is_unordered else None
        on_soms = [(som, own.cell % n_cells)]
        held = _Held(held_out.cell, held_out.weight, measured, own.field, [held_out.cell % n_cells])
        return _weigh((own,), own_traits, on_soms, sources, held, rule, n_bins)

    def regions(self, samples: Samples, cells: Cells, n_bins: int) -> Regions:
        abundance = Tally(self.abundance.weight, self.abundance.squared_weight)
        return Regions(np.where(self.gold[0].ravel(), self.unit, -1), abundance, self.weight)

    def gold_share(self, layer: Ints, cell_on_each_som: Iterable[Ints]) -> Floats:
        each = zip(self.gold, cell_on_each_som, strict=True)
        return np.mean([gold[layer, cell] for gold, cell in each], axis=0)

    def gold_columns(self, share: Floats) -> dict[str, Any]:
        return {"GOLD": (share > 0).astype(np.uint8), "GOLD_WEIGHT": share.astype(np.float32)}

    def by_bin(self, n_bins: int) -> dict[str, Floats]:
        name = "share not gold" + ", of all bins" * (len(self.lost) < n_bins)
        return {name: np.resize(self.lost, n_bins)}

    def store(self, archive: Archive) -> None:
        store_abundance(archive, self.unit, self.abundance, self.weight)
        for index, gold in enumerate(self.gold):
            cell = np.arange(gold.shape[1])
            archive.put(numbered("SOM", index), CELL=cell, GOLD=gold.astype(np.uint8))
        archive.settings["lensing"] = {"soms": len(self.gold), "lost": self.lost}

    @classmethod
    def load(cls, archive: Archive) -> Self:
        settings = archive.settings["lensing"]
        gold = [archive.vectors(numbered("SOM", i), "GOLD") for i in range(settings["soms"])]
        return cls(*load_abundance(archive), np.array(gold, bool), np.array(settings["lost"]))


@dataclass(frozen=True)
class LensingSettings(TargetSettings):
    """`rule` is that for cells without redshifts, or `KEEP_ALL`. None gives KiDS's groups."""

    sample: SampleSettings
    rule: str | None

    def streamed(self, shape: tuple[int, int] | None) -> Self:
        """Enough of the sample is held to train a SOM of this shape."""
        if self.sample.catalogue.duplicates == "first":
            raise InputError(
                "the lensing sample is streamed, so it cannot drop its 'duplicates'. Remove them "
                "from the file."
            )
        most_rows = max(_TRAINING_ROWS, _TRAINING_ROWS_PER_CELL * math.prod(shape or ()))
        return replace(self, sample=replace(self.sample, most_rows=most_rows))

    @property
    def samples(self) -> tuple[SampleSettings, ...]:
        return (self.sample,)

    @property
    def obstacle_to_matching(self) -> str | None:
        if self.sample.catalogue.cell:
            return "Find their 'cell' from photometry of the sources' depth, or remove that key."
        if self.sample.catalogue.photo_z:
            return (
                "Find their photo-z from photometry of the sources' depth, or let the build match "
                "the depth: put 'learn: true' in place of the 'column' of 'tomography'."
            )
        return None

    def weigh(
        self, spectra: Sequence[Placed], parent: Placed, cells: Cells, n_bins: int, ranks: Ranks
    ) -> Weighed:
        sources, ledger = count_sources(parent.settings.catalogue, cells, ranks)
        samples = tuple(source.redshift_sample(with_photometry=True) for source in spectra)
        galaxies = Catalogue.joined([source.galaxies for source in spectra])
        first_cell = Calibrators(samples).cell % cells.som.n_cells
        cell_on_each_som = cells.on_each_som(first_cell, galaxies.flux, galaxies.error)
        rule = self.rule or ("drop" if cells.is_unordered else None)
        traits = traits_of(galaxies.measured, cells.som)
        on_soms = list(zip(cells.soms, cell_on_each_som, strict=True))
        own = parent.galaxies
        own_cells = cells.on_each_som(parent.cell % cells.som.n_cells, own.flux, own.error)
        held = _Held(parent.cell, own.weight, own.measured, parent.field, own_cells)
        weighed = _weigh(samples, traits, on_soms, sources, held, rule, n_bins)
        return replace(weighed, ledgers=(ledger,), copies=_copies(spectra, cells, weighed.target))


def _copies(spectra: Sequence[Placed], cells: Cells, target: Target) -> Copies | None:
    """Those that have a cell, of the calibrators that have one."""
    parts, owners, start = [], [], 0
    for source in spectra:
        if source.copies:
            owner = np.full(len(source.as_read), -1)
            owner[source.galaxies.row] = start + np.arange(len(source.cell))
            parts.append(source.copies)
            owners.append(owner[source.copies.row])
        start += len(source.cell)
    if not parts:
        return None
    copies, owner = Catalogue.joined(parts), np.concatenate(owners)
    phenotype = cells.phenotypes(copies)[0]
    kept = (phenotype >= 0) & (owner >= 0)
    copies, phenotype = copies.select(kept), phenotype[kept]
    on_each_som = cells.on_each_som(phenotype % cells.som.n_cells, copies.flux, copies.error)
    return Copies(owner[kept], phenotype, target.gold_share(copies.layer, on_each_som), copies.flux)


@dataclass(frozen=True, eq=False)
class _Held:
    """The sources that are in memory, which are a random part of all."""

    phenotype: Ints
    weight: Floats
    measured: Measured
    field: int
    cell_on_each_som: Iterable[Ints]

    def rows(self, target: LensingTarget, n_sources: float) -> TargetRows:
        layer = self.phenotype // target.gold.shape[2]
        weight = self.weight * target.gold_share(layer, self.cell_on_each_som)
        share_held = min(len(weight) / n_sources, 1)
        return TargetRows(target.unit[self.phenotype], weight, self.measured, share_held)


def _weigh(
    samples: Samples,
    traits: Floats,
    on_soms: list[tuple[Som, Ints]],
    sources: SourceCounts,
    held: _Held,
    rule: str | None,
    n_bins: int,
) -> Weighed:
    """`on_soms` has each SOM, and the calibrators' cells on it."""
    n_soms, n_layers, _, n_cells = sources.sums.shape
    galaxies = Calibrators(samples)
    layer = galaxies.cell // n_cells
    n_sources, source_weight, _ = sources.totals
    _check_layers(n_sources, np.bincount(layer, minlength=n_layers))

    gold, factor = np.zeros((n_soms, n_layers, n_cells), bool), np.zeros(len(layer))
    for index, (som, cell) in enumerate(on_soms):
        points = colour_points(som)
        for number, sums in enumerate(sources.sums[index]):
            rows = layer == number
            own = cell[rows], galaxies.weight[rows], traits[:, rows]
            gold[index, number], own_factor = gold_weights(points, sums, *own, rule)
            factor[rows] += own_factor / n_soms
    gold_weight = (gold * sources.sums[:, :, 0]).sum(axis=2).mean(axis=0)
    lost = 1 - gold_weight / source_weight
    _check_layers(np.round(n_sources * (1 - lost)), np.bincount(layer))

    first_weight = galaxies.weight * (factor > 0)
    samples = reweighted(samples, factor)
    galaxies = Calibrators(samples)
    pool = _pools(on_soms[0][0], galaxies, traits[0], n_layers, n_bins)
    abundance = factor.mean() * sums_by(pool[galaxies.cell], galaxies.weight, len(pool))
    per_unit_weight = np.repeat(sources.totals / source_weight, n_cells, axis=1)
    number, _, squares = per_unit_weight * abundance
    counts = DeepCounts(abundance, NO_NOISE * squares, held.field, pooled=True)
    mean_redshift = cell_means(pool[galaxies.cell], galaxies.z, galaxies.weight, len(pool))
    target = LensingTarget(pool, counts, sources.sums[0, :, 0].ravel(), gold, np.maximum(lost, 0))
    return Weighed(
        target=target,
        samples=samples,
        census_samples=samples,
        pools=Pools(pool, abundance, number, mean_redshift),
        weighting=pool_weighting(samples, pool, np.arange(len(pool)), abundance),
        rows=held.rows(target, n_sources.sum()),
        first_weight=first_weight,
        cautions=_about_lost(lost, rule, n_soms),
    )


def _check_layers(sources: Floats, calibrators: Ints) -> None:
    for number, (many, few) in enumerate(zip(sources, calibrators, strict=True), 1):
        if not many or few < _LEAST_CALIBRATORS:
            raise InputError(
                f"tomography: bin {number} has {many:,.0f} sources and {few} calibrators, and "
                f"needs {_LEAST_CALIBRATORS}. Widen the 'edges', or check any 'column'."
            )


def _pools(som: Som, galaxies: Calibrators, photo_z: Floats, n_layers: int, n_bins: int) -> Ints:
    """The phenotype that stands for each one's pool, which lies in the same layer."""
    shape, points = (n_layers, som.n_cells), colour_points(som)
    redshifts = galaxies.tally.summed(galaxies.cell, math.prod(shape)).effective.reshape(shape)
    means = cell_means(galaxies.cell, photo_z, galaxies.weight, math.prod(shape)).reshape(shape)
    pool = np.empty(shape, int)
    for layer in range(n_layers):
        used = np.flatnonzero(redshifts[layer])
        scatter = photo_z[galaxies.cell // som.n_cells == layer].std() + 1e-9
        along = _ALONG_PHOTO_Z * means[layer] / scatter
        placed = np.column_stack([points, along])
        own, _ = pool_of_cells(placed, used, redshifts[layer], None, n_bins // n_layers)
        nearest = used[KDTree(points[used]).query(points)[1]]
        nearest[used] = used
        pool[layer] = layer * som.n_cells + own[nearest]
    return pool.ravel()


def _about_lost(lost: Floats, rule: str | None, n_soms: int) -> list[str]:
    fact = (
        f"the bins lose {', '.join(f'{abs(share):.1%}' for share in lost)} of their lensing weight"
    )
    if rule == "stop" and lost.max() > 1e-9:
        raise InputError(
            f"{fact} in cells without calibrators. Remove 'cells_without_redshifts' to go on."
        )
    if rule == KEEP_ALL:
        return []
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
