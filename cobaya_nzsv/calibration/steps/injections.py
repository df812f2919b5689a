"""Deep galaxies that were injected into the wide survey's images."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...catalogues.catalogue import CatalogueSettings, match_ids
from ...catalogues.ledger import Ledger
from ...core.arrays import Floats, Ints
from ...core.errors import InputError, named
from ..data import Classifier
from .cells import Cells
from .estimator import Transfer
from .soms import FAR, Placed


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


@dataclass(frozen=True, eq=False)
class WideLink:
    """What the error budget needs of a wide survey. `zone_weight` is the wide sample's."""

    transfer: Transfer
    injections: Injections
    zone_weight: dict[str, float]


def read_injections(
    settings: CatalogueSettings,
    classifier: Classifier,
    deep: Placed,
    cells: Cells,
    photometry: bool,
) -> tuple[Injections, Ledger]:
    ledger, parts = Ledger(settings.file.name), []
    for piece in settings.pieces(settings.weight):
        selected = ledger.apply_cuts(settings.cuts, piece)
        weight = piece.numbers[settings.weight] if settings.weight else np.ones(piece.n_rows)
        ledger.require_weights(selected, weight)
        wide_cell = np.full(piece.n_rows, -1)
        with named(settings.file):
            flux, error = settings.photometry.fluxes(piece, selected, ledger.remarks)
        wide_cell[selected], _, far = classifier.classify(flux, error)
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
    known = (row >= 0) & (cells.pool[deep.cell[row]] >= 0)
    if photometry:
        measured = [column[known[wide_cell >= 0]] for column in measured]
    ledger.require(wide_cell >= 0, known, "have no galaxy with their ID in the deep sample")
    ledger.report()
    return Injections(row[known], wide_cell[known], weight[known], *measured), ledger
