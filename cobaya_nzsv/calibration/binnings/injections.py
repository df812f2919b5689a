"""Deep galaxies that were injected into the wide survey's images, and the bins that they reach."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...catalogues.catalogue import Catalogue, CatalogueSettings, match_ids
from ...catalogues.ledger import Ledger
from ...core.arrays import Bools, Floats, Ints, sums_by
from ...core.errors import InputError, named
from ...phenotypes.depth import Depth
from ...phenotypes.transfer import relative_to_cell, transfer_function
from ...resampling.gamma import ratio
from ...resampling.layout import label
from ..cells import FAR
from ..cells.som import SomCells
from ..steps.depth import copies_for
from ..steps.inputs import Placed
from ..steps.offsets import modes_of_offsets, offset_zones, zones_but_reference
from ..steps.weighting import Shares, Weighting
from ..stored.archive import Archive

log = logging.getLogger(__name__)

_REPLICATES = 200
_SMALL = 0.1  # keeps each replicate in the linear range


@dataclass(frozen=True, eq=False)
class Injections:
    """Each one's deep galaxy, its wide cell or −1 if it was not selected, and its weight.

    `zone`, `flux` and `error` are of the selected ones. They are empty unless they were asked for.
    """

    galaxy: Ints
    cell: Ints
    weight: Floats
    zone: NDArray[Any]
    flux: Floats
    error: Floats


def read_injections(
    settings: CatalogueSettings, cells: SomCells, deep: Placed, pool: Ints, *, photometry: bool
) -> tuple[Injections, Ledger]:
    ledger, parts = Ledger(settings.file.name), []
    for piece in settings.pieces(settings.weight):
        selected = ledger.apply_cuts(settings.cuts, piece)
        weight = piece.numbers[settings.weight] if settings.weight else np.ones(piece.n_rows)
        ledger.require_weights(selected, weight)
        wide_cell = np.full(piece.n_rows, -1)
        with named(settings.file):
            flux, error = settings.photometry.fluxes(piece, selected, ledger.remarks)
        wide_cell[selected], _, far = cells.classify(flux, error)
        ledger.remarks[FAR] += int(far.sum())
        kept = (wide_cell[selected] >= 0) & photometry
        held = settings.zones(piece)[selected][kept], flux[kept], error[kept]
        ledger.require(selected, wide_cell >= 0, "have no usable band")
        parts.append((settings.ids(piece), wide_cell, weight, *held))
    if ledger.kept == 0:
        ledger.report()
    ids, wide_cell, weight, *measured = map(np.concatenate, zip(*parts, strict=True))
    itself = match_ids(deep.galaxies.id, deep.galaxies.id)
    if np.any((itself >= 0) & (itself != np.arange(len(itself)))):
        raise InputError("injections are matched by ID, so the deep IDs must not repeat.")
    row = match_ids(ids, deep.galaxies.id)
    known = (row >= 0) & (pool[deep.cell[row]] >= 0)
    if photometry:
        measured = [column[known[wide_cell >= 0]] for column in measured]
    ledger.require(wide_cell >= 0, known, "have no galaxy with their ID in the deep sample")
    ledger.report()
    return Injections(row[known], wide_cell[known], weight[known], *measured), ledger


def made_injections(
    survey: Catalogue, cells: SomCells, deep: Placed, pool: Ints
) -> tuple[Injections, Ledger]:
    """Copies of the deep galaxies at the depth of a wide `survey`, for a user who has none."""
    bands = deep.settings.catalogue.photometry.bands
    known = np.flatnonzero(pool[deep.cell] >= 0)
    galaxy, kept = (
        np.repeat(known, copies_for(len(known))),
        list(map(bands.index, cells.photometry.bands)),
    )
    own = deep.galaxies.flux[galaxy][:, kept], deep.galaxies.error[galaxy][:, kept]
    depth = Depth.of(survey.flux, survey.error)
    flux, error, selected = depth.observe(*own, np.random.default_rng(1))
    cell = np.full(len(galaxy), -1)
    cell[selected] = cells.classify(flux[selected], error[selected])[0]
    log.info(
        "Matching the depth: there are no injections, so each galaxy of %s is observed again with "
        "the wide survey's noise and cuts, in %d copies.",
        deep.ledger.name,
        len(galaxy) // len(known),
    )
    ledger, selected = Ledger(f"the copies of {deep.ledger.name}", len(galaxy)), cell >= 0
    ledger.left_out["would not be among the sources"] = int(np.sum(~selected))
    ledger.report()
    measured = np.zeros(selected.sum(), np.int8), flux[selected], error[selected]
    return Injections(galaxy, cell, np.ones(len(galaxy)), *measured), ledger


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Galaxy i brings the weights `table[row[i]]` to the wide cells: its own, or its pool's."""

    table: sparse.csr_array
    row: Ints

    @classmethod
    def distinct(cls, table: sparse.csr_array, row: Ints) -> Self:
        """Without the rows of the table that no galaxy has."""
        used, row = np.unique(row, return_inverse=True)
        return cls(table[used], row)

    def of(self, galaxies: Bools) -> sparse.csr_array:
        return self.table[self.row[galaxies]]

    def store(self, archive: Archive) -> None:
        entries = self.table.tocoo()
        archive.put("GALAXIES", ARRIVALS=self.row)
        archive.put("ARRIVALS", ROW=entries.row, CELL=entries.col, WEIGHT=entries.data)

    @classmethod
    def load(cls, archive: Archive) -> Self | None:
        if (stored := archive.tables.get("ARRIVALS")) is None:
            return None
        row = archive.tables["GALAXIES"]["ARRIVALS"]
        shape = row.max() + 1, len(archive.tables["WIDE_CELLS"]["BIN"])
        return cls(
            sparse.csr_array((stored["WEIGHT"], (stored["ROW"], stored["CELL"])), shape), row
        )


@dataclass(frozen=True, eq=False)
class WidePhotometry:
    """What the errors of zero points need. `zone_weight` is the wide sample's in each field."""

    cells: SomCells
    survey: CatalogueSettings
    zone_weight: dict[str, float]
    injected: CatalogueSettings | None
    injections: Injections


@dataclass(frozen=True, eq=False)
class Transfer(Shares):
    """From the deep galaxies to the bins of a wide survey.

    Attributes
    ----------
    arrivals
        (deep galaxy, wide cell): the mean weight that one of its injections brings.
    injections
        How many each deep galaxy has.
    row
        Each calibrator's row in the deep sample, or −1 if it has no injections there.
    wanted
        (wide cell, bin): the wide sample's weight, where the cell is in the bin.
    luck
        A factor on each deep galaxy's arrivals.
    """

    arrivals: sparse.csr_array
    injections: Floats
    row: Ints
    wanted: Floats
    photometry: WidePhotometry | None = None
    luck: Floats | float = 1.0

    sorts_target = False

    def share_of_pool(self, deep_pool: Ints, n_pools: int) -> Floats:
        """Each deep galaxy's share of its pool's injections."""
        injected = sums_by(deep_pool, self.injections, n_pools)[deep_pool]
        return ratio(self.injections, injected) * (deep_pool >= 0)

    def for_calibrators(self, each: Floats, weighting: Weighting) -> Floats:
        """From (bin, deep galaxy) memberships: its pool's mean, times any of its own over that."""
        deep_pool, pool = weighting.target_pool, np.maximum(weighting.pool, 0)
        share = self.share_of_pool(deep_pool, weighting.n_pools)
        of_pool = np.array([sums_by(deep_pool, share * row, weighting.n_pools) for row in each])
        followed = np.where(self.row >= 0, each[:, self.row], np.nan)
        return of_pool[:, pool] * relative_to_cell(followed, pool, weighting.weight)

    def of(self, weighting: Weighting) -> Floats:
        deep_pool = weighting.target_pool
        share = self.share_of_pool(deep_pool, weighting.n_pools)
        arriving = (weighting.abundance()[deep_pool] * share * self.luck) @ self.arrivals
        worth = ratio(self.wanted, arriving[:, None])
        return self.for_calibrators((self.arrivals @ worth).T * self.luck, weighting)

    def noise_modes(self, weighting: Weighting) -> Iterator[Floats]:
        """The noise in where injections land, by weighting each deep galaxy's at random.

        The draws already have the scatter between the redshift bins of a pool, where the
        calibrators' own injections are followed. So the weights are centred within each of those.
        """
        rng, followed = np.random.default_rng(1), self.row >= 0
        z_bin = np.zeros(len(weighting.target_pool), int)
        z_bin[self.row[followed]] = weighting.z_bin[followed] + 1
        group = label(weighting.target_pool + 1, z_bin)[0]
        central, total = weighting.histograms(), sums_by(group, self.injections)
        for _ in range(_REPLICATES):
            luck = rng.choice([-_SMALL, _SMALL], len(group))
            luck -= ratio(sums_by(group, luck * self.injections), total)[group]
            lucky = replace(weighting, shares=replace(self, luck=1 + luck))
            yield (lucky.histograms() - central) / (_SMALL * np.sqrt(_REPLICATES))

    def offset_modes(self, weighting: Weighting) -> Iterator[Floats]:
        """The wide galaxies stay in their bins, so their offset too is given to the injections."""
        assert self.photometry is not None
        wide, injections = self.photometry, self.photometry.injections
        selected = injections.cell >= 0
        before = injections.cell[selected]

        def move(rows: Any, factor: Floats) -> Ints:
            flux, error = injections.flux[rows] * factor, injections.error[rows] * factor
            return wide.cells.classify(flux, error)[0]

        def effect(cell: Ints) -> Floats:
            moved = injections.cell.copy()
            moved[selected] = cell
            shape = self.arrivals.shape
            arrivals = transfer_function(injections.galaxy, moved, injections.weight, shape)
            return replace(weighting, shares=replace(self, arrivals=arrivals)).histograms()

        if declared := wide.survey.zero_points:
            weights = list(zones_but_reference(wide.survey, wide.zone_weight).values())
            # Every field has the same modes, in proportion to its weight.
            share = np.linalg.norm(weights) / sum(wide.zone_weight.values())
            everywhere = [(np.ones(len(before), bool), effect)]
            modes = modes_of_offsets(declared.error, before, move, everywhere)
            yield from (share * mode for mode in modes)
        if wide.injected and (declared := wide.injected.zero_points):
            effects = [(rows, effect) for rows in offset_zones(wide.injected, injections.zone)]
            yield from modes_of_offsets(declared.error, before, move, effects)
