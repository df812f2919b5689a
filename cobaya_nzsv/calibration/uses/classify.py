"""Sorting a new catalogue into a calibration's cells and bins."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...catalogues.catalogue import CatalogueSettings
from ...catalogues.cuts import EVERY_ROW, Selection, parse_cuts
from ...catalogues.ledger import Ledger
from ...core.arrays import Bools
from ...core.errors import InputError, check_keys, named
from ...files.tables import Piece, Table, TableSource
from ...settings.given import file_or_mapping, file_or_table
from ..binnings import Sorting
from ..cells import SUSPICIOUS_FAR_SHARE
from ..stored.data import CalibrationData
from ..targets import Target

log = logging.getLogger(__name__)

Columns = dict[str, NDArray[Any]]
GivenColumns = Mapping[str, Any] | str | Path | None


@dataclass(frozen=True, eq=False)
class Classification:
    """A catalogue, how to sort it, and the target that says which of its galaxies are gold."""

    settings: CatalogueSettings
    sorting: Sorting
    target: Target

    @classmethod
    def prepare(
        cls,
        calibration: CalibrationData,
        catalogue: object,
        *,
        wide: bool,
        columns: GivenColumns,
        quiet: bool = False,
    ) -> Self:
        """`columns` names the catalogue's, where they differ from the training catalogue's."""
        binning, target = calibration.binning, calibration.target
        wide = wide and not target.selects_sources  # the SOM is then that of the wide survey
        sorting = binning.wide_sorting() if wide else binning.sorting(calibration.cells)
        if sorting.caution and not quiet:
            log.warning("%s", sorting.caution)
        selection = calibration.selection if wide or target.selects_sources else EVERY_ROW
        if calibration.selection.cuts and not selection.cuts and not quiet:
            log.info(
                "The build's cuts are not applied here (%s). Select your sources to match.",
                ", ".join(calibration.selection.cuts),
            )
        return cls.of(catalogue, sorting, target, selection, columns)

    @classmethod
    def of(
        cls,
        catalogue: object,
        sorting: Sorting,
        target: Target,
        selection: Selection,
        columns: GivenColumns,
    ) -> Self:
        settings = _settings(file_or_table(catalogue, "the catalogue"), sorting, columns)
        return cls(_with_selection(settings, selection), sorting, target)

    def place(self, piece: Piece) -> Columns:
        """The ID, cell, distance, far flag, bin and gold share of every row."""
        settings, cells = self.settings, self.sorting.cells
        with named(settings.file):
            flux, error = settings.photometry.fluxes(piece, np.ones(piece.n_rows, bool), Counter())
        cell, distance, far = cells.place(flux, error, settings.labels(piece))
        classifier = self.sorting.classifier
        layer = classifier(flux) if classifier else settings.layers(piece).astype(int)
        is_source = (cell >= 0) & (layer >= 0) & self._is_selected(piece)
        gold = is_source * self.target.gold_share(layer, cells.on_each_som(cell, flux, error))
        bins = self.sorting.bin_of_phenotype[layer * cells.som.n_cells + cell]
        return {
            "id": settings.ids(piece),
            "cell": cell,
            "distance": distance,
            "far": far,
            "bin": np.where(gold > 0, bins, -1),
            "gold": gold,
            "is_source": is_source,
        }

    def _is_selected(self, piece: Piece) -> Bools:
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
        return {
            "ID": placed["id"],
            "CELL": self.sorting.cells.numbers(placed["cell"]),
            "DISTANCE": placed["distance"].astype(np.float32),
            "FAR": placed["far"].astype(np.uint8),
            "TOMO_BIN": (placed["bin"] + 1).astype(np.int16),
            **self.target.gold_columns(placed["gold"]),
        }

    def check_totals(self, totals: Counter[str]) -> None:
        if not totals["rows"]:
            raise InputError(f"{self.settings.file} has no rows. Check that it is the right one.")
        # Rows that fail the cuts, or lie outside the edges, did not train the SOM and need no cell.
        share = totals["far sources"] / max(totals["sources"], 1)
        if share > SUSPICIOUS_FAR_SHARE:
            log.warning(
                "%.0f%% of the galaxies are far from every cell, against 0.1%% in training. "
                "Check the bands and the flux unit.",
                100 * share,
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
    cell, far, bins = placed["cell"], placed["far"], placed["bin"]
    totals = Counter(rows=len(cell), far=int(far.sum()), unplaced=int(np.sum(cell < 0)))
    sources = placed.get("is_source", cell >= 0)  # the finished pieces of release 0.2 lack it
    totals["sources"], totals["far sources"] = int(sources.sum()), int(far[sources].sum())
    totals.update({f"bin {b}": int(count) for b, count in enumerate(np.bincount(bins + 1))})
    return totals


def _settings(file: TableSource, sorting: Sorting, columns: GivenColumns) -> CatalogueSettings:
    cells, photo_z = sorting.cells, sorting.photo_z
    what = str(columns) if isinstance(columns, str | Path) else "columns"
    keys = ["id", "table", *cells.column_keys, *(["photo_z"] if photo_z else [])]
    given = check_keys(file_or_mapping(columns or {}), what, optional=keys)
    settings = cells.catalogue_settings(file, given, what)
    id_column = given.get("id", cells.id_column)
    if "id" not in given and id_column and not Table(file, given.get("table")).has(id_column):
        log.info("%s has no column %s, so ID is the row number.", file.name, id_column)
        id_column = None
    if photo_z:
        photo_z = replace(photo_z, column=given.get("photo_z", photo_z.column))
    return replace(settings, table=given.get("table"), id=id_column, photo_z=photo_z)


def _with_selection(settings: CatalogueSettings, selection: Selection) -> CatalogueSettings:
    """The lensing sample's cuts and weight, as far as this catalogue has their columns."""
    cuts, names = parse_cuts(selection.cuts), selection.columns
    if not names:
        return settings
    table = Table(settings.file, settings.table)
    if absent := sorted(name for name in names if not table.has(name.partition("[")[0])):
        log.warning(
            "%s lacks %s, so sources that those leave out of the n(z) still get a bin.",
            settings.file.name,
            ", ".join(absent),
        )
    return replace(
        settings,
        cuts=tuple(cut for cut in cuts if cut.column not in absent),
        weight=None if selection.weight_column in absent else selection.weight_column,
    )
