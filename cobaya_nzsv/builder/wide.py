"""The wide survey's map, its transfer function and its tomographic bins."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints, sums_by
from ..calibration import Classifier, WideSurvey
from ..errors import InputError, named
from ..formats.catalogue import Catalogue, CatalogueSettings, catalogue_pieces, match_ids
from ..formats.cuts import Ledger
from ..phenotypes.transfer import transfer_function, wide_cell_means, wide_membership
from .configuration import Grouping, WideSettings
from .maps import place, tomographic_bins, train

_TRAINING_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class DeepCells:
    """What the wide step needs of the deep one.

    `id` and `cell` are those of the galaxies that were injected. A cell of −1 is left out.
    """

    id: NDArray[Any]
    cell: Ints
    abundance: Floats
    mean_redshift: Floats


def build_wide(
    settings: WideSettings, deep: DeepCells, tomography: Grouping
) -> tuple[WideSurvey, Floats, list[Ledger], list[str]]:
    """The wide survey, the deep cells' membership of its bins, the ledgers and any cautions."""
    classifier = train(_training_sample(settings), settings.catalogue, settings.map)
    n_cells = classifier.som.n_cells
    weight, ledger = np.zeros(n_cells), Ledger(settings.catalogue.file.name)
    for piece in catalogue_pieces(settings.catalogue, ledger):
        placed, cell = place(piece, classifier, ledger)
        weight += sums_by(cell, placed.weight, n_cells)
    ledger.report()

    *injected, injections = _injections(settings.injections, classifier, deep)
    transfer = transfer_function(*injected, (len(deep.abundance), n_cells))  # type: ignore
    mean_redshift = wide_cell_means(transfer, deep.abundance, deep.mean_redshift)
    bins = tomographic_bins(tomography, mean_redshift, weight)
    membership = wide_membership(transfer, deep.abundance, weight, bins, tomography.count)

    cautions = []
    if unreached := weight[np.isnan(mean_redshift)].sum() / weight.sum():
        cautions.append(
            f"{unreached:.2%} of the wide sample lies in cells that no injection reached. "
            "Those cells are in no tomographic bin: leave their galaxies out of the shear sample."
        )
    never = np.bincount(injected[0], minlength=len(deep.abundance)) == 0
    if share := deep.abundance[never].sum() / deep.abundance.sum():
        cautions.append(
            f"{share:.2%} of the deep sample lies in cells with no injections. "
            "They are taken to be absent from the wide sample."
        )
    return WideSurvey(classifier, weight, bins), membership, [ledger, injections], cautions


def _training_sample(settings: WideSettings) -> Catalogue:
    """A random sample of bounded size: whenever it grows too large, half of it is dropped."""
    rng, chance = np.random.default_rng(settings.map.seed), 1.0
    ledger = Ledger(settings.catalogue.file.name)
    parts: list[Catalogue] = []
    for piece in catalogue_pieces(settings.catalogue, ledger):
        parts.append(piece.select(rng.random(len(piece)) < chance))
        if sum(map(len, parts)) > _TRAINING_ROWS:
            parts = [part.select(rng.random(len(part)) < 0.5) for part in parts]
            chance /= 2
    if ledger.kept == 0:
        ledger.report()
    return Catalogue.joined(parts)


def _injections(
    settings: CatalogueSettings, classifier: Classifier, deep: DeepCells
) -> tuple[Ints, Ints, Floats, Ledger]:
    """Each injection's deep cell, its wide cell or −1 if it was not selected, and its weight."""
    ledger, parts = Ledger(settings.file.name), []
    for piece in settings.pieces(settings.weight):
        selected = ledger.apply_cuts(settings.cuts, piece)
        weight = piece.numbers[settings.weight] if settings.weight else np.ones(piece.n_rows)
        ledger.require(selected, weight > 0, "have a weight that is missing, zero or negative")
        wide_cell = np.full(piece.n_rows, -1)
        with named(settings.file):
            photometry = settings.photometry.fluxes(piece, selected, ledger.remarks)
        wide_cell[selected] = classifier.classify(*photometry)[0]
        ledger.require(selected, wide_cell >= 0, "have no usable band")
        parts.append((settings.ids(piece), wide_cell, weight))
    if ledger.kept == 0:
        ledger.report()
    ids, wide_cell, weight = map(np.concatenate, zip(*parts, strict=True))
    if len(np.unique(deep.id)) < len(deep.id):
        raise InputError("injections are matched by ID, so the deep IDs must not repeat.")
    row = match_ids(ids, deep.id)
    known = (row >= 0) & (deep.cell[row] >= 0)
    ledger.require(wide_cell >= 0, known, "have no galaxy with their ID in the deep sample")
    ledger.report()
    return deep.cell[row[known]], wide_cell[known], weight[known], ledger
