"""The user's own cells, from a column of numbers or words."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...catalogues.catalogue import Catalogue, CatalogueSettings
from ...catalogues.photometry import NO_PHOTOMETRY, fill_limits, sky_errors
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, check_integer, check_keys, named
from ...files.tables import TableSource
from ...phenotypes.own_cells import OwnCells, grid_shape, mean_ln_fluxes
from ...phenotypes.som import Som
from ..steps.inputs import Input
from ..stored.archive import Archive
from . import Cells, CellSettings
from .som import SOM_KEYS, parse_shape

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ColumnCells(Cells):
    """A galaxy is in the cell that its label names. The `som` has the cells' mean fluxes."""

    own: OwnCells

    knows_empty_cells = False
    unplaced = "have a cell that no other has"
    column_keys = ("cell",)
    description = "your own"

    def place(self, flux: Floats, error: Floats, label: NDArray[Any]) -> tuple[Ints, Floats, Bools]:
        return self.own.cells_of(label), np.zeros(len(label)), np.zeros(len(label), bool)

    def place_moved(self, galaxies: Catalogue, factor: Floats) -> Ints:
        """The user's SOM is not known, so that of the cells' mean fluxes stands in for it.

        A galaxy keeps its own cell unless the factor changes its cell there.
        """
        cell = self.own.cells_of(galaxies.label)
        filled = np.unique(cell)
        stand_in = Som((1, len(filled)), np.ascontiguousarray(self.som.features[:, filled]))
        error = fill_limits(
            galaxies.flux, galaxies.error, sky_errors(galaxies.flux, galaxies.error)
        )
        before, _ = stand_in.classify(galaxies.flux, error)
        after, _ = stand_in.classify(galaxies.flux * factor, error * factor)
        return np.where(after == before, cell, filled[after])

    def catalogue_settings(
        self, file: TableSource, given: dict[str, Any], what: str
    ) -> CatalogueSettings:
        return CatalogueSettings(file, NO_PHOTOMETRY, cell=given.get("cell", self.own.column))

    def numbers(self, cell: Ints) -> Ints:
        return self.own.numbers(cell)

    def names(self, cell: Ints) -> list[Any]:
        labels = self.own.labels[cell].tolist()
        return [v.decode("unicode_escape") if isinstance(v, bytes) else v for v in labels]

    def store(self, archive: Archive) -> None:
        features = self.som.features if len(self.som.features) else None
        archive.put("SOM", CELL=np.arange(self.som.n_cells), FEATURES=features)
        archive.put("LABELS", LABEL=self.own.labels)
        archive.settings["map"] = self._settings() | {"cell_column": self.own.column}

    @classmethod
    def load(cls, archive: Archive) -> Self:
        settings, features = archive.settings["map"], archive.vectors("SOM", "FEATURES")
        if features is None:
            features = np.empty((0, math.prod(settings["shape"])), np.float32)
        own = OwnCells(settings["cell_column"], archive.tables["LABELS"]["LABEL"])
        return cls(*cls._from_settings(settings, features), own)


@dataclass(frozen=True)
class ColumnSettings(CellSettings):
    """The `shape` of the grid whose rows the cells' numbers run along, if it is known."""

    shape: tuple[int, int] | None

    @classmethod
    def parse(cls, given: object) -> Self:
        settings = check_keys(given or {}, "som", optional=SOM_KEYS)
        if unused := sorted(settings.keys() - {"shape", "seed"}):
            raise InputError(
                f"som: '{unused[0]}' is for a SOM of fluxes, not for 'cell'. Remove it."
            )
        check_integer(settings.get("seed", 1), "som: seed")
        return cls(parse_shape(settings.get("shape"), "som"))

    def build(self, inputs: Sequence[Input], parent: Input) -> ColumnCells:
        columns, galaxies = parent.settings.catalogue, parent.galaxies
        labels = np.concatenate([source.galaxies.label for source in inputs])
        z = np.concatenate([source.galaxies.z for source in inputs])
        with named(columns.file):
            own = OwnCells.of(str(columns.cell), labels, math.prod(self.shape or [0]))
            shape = self._grid(own, labels[np.isfinite(z)], z[np.isfinite(z)])
        cell = own.cells_of(galaxies.label)
        som = Som(shape, mean_ln_fluxes(cell, galaxies.flux, galaxies.error, math.prod(shape)))
        return ColumnCells(som, columns.photometry, columns.id, own)

    def _grid(self, own: OwnCells, labels: NDArray[Any], z: Floats) -> tuple[int, int]:
        shape = self.shape or grid_shape(own.cells_of(labels), z, len(own.labels))
        if math.prod(shape) < len(own.labels):
            raise InputError(
                f"'{own.column}' has {len(own.labels):,} cells, counting from 0, which do not fit "
                f"'som: shape: {list(shape)}'. Mend the shape, or leave it out."
            )
        if not self.shape and shape[0] > 1:
            log.info("The cells seem to lie in rows of %d. If not, set 'som: shape'.", shape[1])
        return shape
