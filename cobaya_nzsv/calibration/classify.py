"""Putting a new catalogue on a stored SOM."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..catalogues.catalogue import CatalogueSettings
from ..catalogues.cuts import parse_cuts
from ..catalogues.ledger import Ledger
from ..catalogues.photometry import NO_PHOTOMETRY, PHOTOMETRY_KEYS, Photometry
from ..core.arrays import Bools, Ints
from ..core.errors import InputError, check_keys, named
from ..files.tables import Piece, Table, TableSource
from ..settings.given import file_or_mapping, file_or_table
from .data import CalibrationData, Classifier, Direct
from .steps.soms import SUSPICIOUS_FAR_SHARE

log = logging.getLogger(__name__)

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Classification:
    """A catalogue, the SOM to put it on, and each cell's tomographic bin or −1.

    With `direct`, the bins come from a photo-z instead.
    """

    settings: CatalogueSettings
    classifier: Classifier
    cell_bins: Ints
    direct: Direct | None = None

    @classmethod
    def prepare(
        cls,
        calibration: CalibrationData,
        catalogue: object,
        *,
        wide: bool,
        columns: Mapping[str, Any] | str | Path | None,
        quiet: bool = False,
    ) -> Self:
        """`columns` names the catalogue's, where they differ from the training catalogue's."""
        classifier, bins = calibration.classifier, calibration.tomographic_bin
        if wide:
            if calibration.wide is None:
                raise InputError("this calibration has no wide SOM. Leave out the option 'wide'.")
            classifier, bins = calibration.wide.classifier, calibration.wide.tomographic_bin
        elif calibration.wide and not quiet:
            log.warning(
                "the tomographic bins are made of wide cells, so TOMO_BIN is 0. For the wide "
                "sample, add --wide, or wide=True in Python."
            )
        table = file_or_table(catalogue, "the catalogue")
        direct = calibration.direct
        return cls(_settings(table, classifier, direct, columns), classifier, bins, direct)

    def place(self, piece: Piece) -> Columns:
        """The ID, cell, distance and far flag of every row."""
        with named(self.settings.file):
            kept = np.ones(piece.n_rows, bool)
            photometry = self.settings.photometry.fluxes(piece, kept, Counter())
        cell, distance, far = self.classifier.place(*photometry, self.settings.labels(piece))
        placed = {"id": self.settings.ids(piece), "cell": cell, "distance": distance, "far": far}
        if direct := self.direct:
            others = (replace(self.classifier, som=som) for som in direct.others)
            cells = np.array([cell, *(other.classify(*photometry)[0] for other in others)])
            layer = self.settings.layers(piece)
            gold = direct.gold[np.arange(len(cells))[:, None], layer, cells].mean(axis=0)
            gold *= (layer >= 0) & (cell >= 0) & self._is_source(piece)
            placed |= {"bin": np.where(gold > 0, layer, -1), "gold": gold}
        return placed

    def _is_source(self, piece: Piece) -> Bools:
        """Whether it passes the lensing sample's cuts, and has a weight."""
        ledger = Ledger("")
        kept = ledger.apply_cuts(self.settings.cuts, piece)
        if self.settings.weight:
            ledger.require_weights(kept, piece.numbers[self.settings.weight])
        return kept

    def pieces(self, **options: Any) -> Iterator[Piece]:
        return self.settings.pieces(self.settings.weight, **options)

    def output(self, placed: Columns) -> Columns:
        """The columns that a user gets."""
        cell = placed["cell"]
        bins = placed["bin"] if self.direct else np.where(cell >= 0, self.cell_bins[cell], -1)
        columns = {
            "ID": placed["id"],
            "CELL": self.classifier.numbers(cell),
            "DISTANCE": placed["distance"].astype(np.float32),
            "FAR": placed["far"].astype(np.uint8),
            "TOMO_BIN": (bins + 1).astype(np.int16),
        }
        if self.direct:
            columns["GOLD"] = (placed["gold"] > 0).astype(np.uint8)
            columns["GOLD_WEIGHT"] = placed["gold"].astype(np.float32)
        return columns

    def check_totals(self, totals: Counter[str]) -> None:
        if not totals["rows"]:
            raise InputError(f"{self.settings.file} has no rows. Check that it is the right one.")
        if totals["far"] > SUSPICIOUS_FAR_SHARE * totals["rows"]:
            log.warning(
                "%.0f%% of the galaxies are far from every cell, against 0.1%% in training. "
                "Check the bands and the flux unit.",
                100 * totals["far"] / totals["rows"],
            )

    def in_memory(self) -> Columns:
        """A row for every row of the catalogue."""
        parts = [self.place(piece) for piece in self.pieces()]
        totals = sum(map(tally, parts), Counter[str]())
        self.check_totals(totals)
        if totals["unplaced"]:
            log.warning(
                "%s galaxies have no usable band or cell: CELL is -1.", f"{totals['unplaced']:,}"
            )
        return self.output({key: np.concatenate([p[key] for p in parts]) for key in parts[0]})


def tally(placed: Columns) -> Counter[str]:
    cell = placed["cell"]
    return Counter(rows=len(cell), far=int(placed["far"].sum()), unplaced=int(np.sum(cell < 0)))


def _settings(
    file: TableSource,
    classifier: Classifier,
    direct: Direct | None,
    columns: Mapping[str, Any] | str | Path | None,
) -> CatalogueSettings:
    photometry = classifier.photometry
    what = str(columns) if isinstance(columns, str | Path) else "columns"
    keys = [
        "id",
        "table",
        *(["cell"] if classifier.own else PHOTOMETRY_KEYS),
        *["photo_z"] * bool(direct),
    ]
    given = check_keys(file_or_mapping(columns or {}), what, optional=keys)
    if own := {key: value for key, value in given.items() if key in PHOTOMETRY_KEYS}:
        trained = {} if own.keys() & {"flux", "magnitude"} else photometry.as_settings(own)
        photometry = Photometry.from_settings(
            {"bands": list(photometry.bands)} | trained | own, what
        )
    if photometry.bands != (bands := classifier.photometry.bands):
        raise InputError(f"{what}: the bands must be those of the SOM, {', '.join(bands)}.")
    id_column = given.get("id", classifier.id_column)
    if "id" not in given and id_column and not Table(file, given.get("table")).has(id_column):
        log.info("%s has no column %s, so ID is the row number.", file.name, id_column)
        id_column = None
    settings = CatalogueSettings(file, photometry, given.get("table"), id_column)
    if classifier.own:
        cell = given.get("cell", classifier.own.column)
        settings = replace(settings, photometry=NO_PHOTOMETRY, cell=cell)
    if direct:
        photo_z = replace(direct.bins, column=given.get("photo_z", direct.bins.column))
        settings = _with_selection(replace(settings, photo_z=photo_z), direct)
    return settings


def _with_selection(settings: CatalogueSettings, direct: Direct) -> CatalogueSettings:
    """The lensing sample's cuts and weight, as far as this catalogue has their columns."""
    table, cuts = Table(settings.file, settings.table), parse_cuts(list(direct.cuts))
    names = {cut.column for cut in cuts} | set(filter(None, [direct.weight_column]))
    if absent := sorted(name for name in names if not table.has(name.partition("[")[0])):
        log.warning(
            "%s lacks %s, so sources that those leave out of the n(z) still get a bin.",
            settings.file.name,
            ", ".join(absent),
        )
    return replace(
        settings,
        cuts=tuple(cut for cut in cuts if cut.column not in absent),
        weight=None if direct.weight_column in absent else direct.weight_column,
    )
