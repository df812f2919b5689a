"""Putting a new catalogue on a stored SOM."""

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..catalogues.catalogue import CatalogueSettings
from ..catalogues.photometry import PHOTOMETRY_KEYS, Photometry
from ..core.arrays import Ints
from ..core.errors import InputError, check_keys, named
from ..files.tables import Piece, Table, TableSource
from ..settings.given import file_or_mapping, file_or_table
from .data import CalibrationData, Classifier
from .steps.soms import SUSPICIOUS_FAR_SHARE

log = logging.getLogger(__name__)

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Classification:
    """A catalogue, the SOM to put it on, and each cell's tomographic bin or −1."""

    settings: CatalogueSettings
    classifier: Classifier
    cell_bins: Ints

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
        return cls(_settings(table, classifier, columns), classifier, bins)

    def place(self, piece: Piece) -> Columns:
        """The ID, cell, distance and far flag of every row."""
        with named(self.settings.file):
            kept = np.ones(piece.n_rows, bool)
            photometry = self.settings.photometry.fluxes(piece, kept, Counter())
        cell, distance, far = self.classifier.classify(*photometry)
        return {"id": self.settings.ids(piece), "cell": cell, "distance": distance, "far": far}

    def output(self, placed: Columns) -> Columns:
        """The columns that a user gets."""
        cell = placed["cell"]
        return {
            "ID": placed["id"],
            "CELL": cell,
            "DISTANCE": placed["distance"].astype(np.float32),
            "FAR": placed["far"].astype(np.uint8),
            "TOMO_BIN": np.where(cell >= 0, self.cell_bins[cell] + 1, 0).astype(np.int16),
        }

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
        parts = [self.place(piece) for piece in self.settings.pieces()]
        totals = sum(map(tally, parts), Counter[str]())
        self.check_totals(totals)
        if totals["unplaced"]:
            log.warning("%s galaxies have no usable band: CELL is -1.", f"{totals['unplaced']:,}")
        return self.output({key: np.concatenate([p[key] for p in parts]) for key in parts[0]})


def tally(placed: Columns) -> Counter[str]:
    cell = placed["cell"]
    return Counter(rows=len(cell), far=int(placed["far"].sum()), unplaced=int(np.sum(cell < 0)))


def _settings(
    file: TableSource, classifier: Classifier, columns: Mapping[str, Any] | str | Path | None
) -> CatalogueSettings:
    photometry = classifier.photometry
    what = str(columns) if isinstance(columns, str | Path) else "columns"
    given = check_keys(
        file_or_mapping(columns or {}), what, optional=("id", "table", *PHOTOMETRY_KEYS)
    )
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
    return CatalogueSettings(file, photometry, given.get("table"), id_column)
