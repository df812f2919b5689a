"""Streaming a wide survey's lensing sample."""

from collections import defaultdict

import numpy as np

from ...catalogues.calibration_errors import zones_of
from ...catalogues.catalogue import Catalogue, CatalogueSettings, catalogue_pieces
from ...catalogues.ledger import Ledger
from ...catalogues.repeats import RepeatWatch
from ...core.arrays import Floats, sums_by
from ..cells import Cells

_TRAINING_ROWS = 1_000_000


def count_wide_sample(
    settings: CatalogueSettings, cells: Cells
) -> tuple[Floats, dict[str, float], Ledger]:
    """The wide sample's weight in each cell, and in each field of zero points."""
    weight, ledger = np.zeros(cells.som.n_cells), Ledger(settings.file.name)
    zone_weight: dict[str, float] = defaultdict(float)
    repeats = RepeatWatch()
    for piece in catalogue_pieces(settings, ledger):
        repeats.add(piece.marks(settings))
        placed, cell = cells.place_counted(piece, ledger)
        weight += sums_by(cell, placed.weight, len(weight))
        for zone, rows in zones_of(placed.zone):
            zone_weight[zone] += placed.weight[rows].sum()
    repeats.note(ledger)
    ledger.report()
    return weight, dict(zone_weight), ledger


def training_sample(settings: CatalogueSettings, seed: int) -> Catalogue:
    """A random sample of bounded size: whenever it grows too large, half of it is dropped."""
    rng, chance = np.random.default_rng(seed), 1.0
    ledger = Ledger(settings.file.name)
    parts: list[Catalogue] = []
    for piece in catalogue_pieces(settings, ledger):
        parts.append(piece.select(rng.random(len(piece)) < chance))
        if sum(map(len, parts)) > _TRAINING_ROWS:
            parts = [part.select(rng.random(len(part)) < 0.5) for part in parts]
            chance /= 2
    if ledger.kept == 0:
        ledger.report()
    return Catalogue.joined(parts)
