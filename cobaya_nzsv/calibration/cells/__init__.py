"""The first choice: what a galaxy's cell is."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ...catalogues.catalogue import Catalogue, CatalogueSettings
from ...catalogues.ledger import Ledger
from ...catalogues.photometry import Photometry
from ...core.arrays import Bools, Floats, Ints
from ...files.tables import TableSource
from ...phenotypes.som import Som
from ..steps.inputs import Input, Placed
from ..stored.archive import Archive

FAR = "are far from every cell"
SUSPICIOUS_FAR_SHARE = 0.05


class CellSettings(ABC):
    shape: tuple[int, int] | None
    #: Any calibration that the cells are taken from.
    file: Path | None = None

    @abstractmethod
    def build(self, inputs: Sequence[Input], parent: Input) -> "Cells":
        """`parent` is the one of the `inputs` that stands for all galaxies."""


@dataclass(frozen=True, eq=False)
class Cells(ABC):
    """A kind of cell, with what it takes to put a new catalogue in them.

    Attributes
    ----------
    som
        The cells' grid, and their fluxes or colours in however many bands are known.
    photometry, id_column
        The columns of the catalogue that they were made from.
    """

    som: Som
    photometry: Photometry
    id_column: str | None

    #: Whether a cell that holds no galaxy still has a known colour.
    knows_empty_cells: ClassVar[bool]
    #: Why a galaxy may get no cell.
    unplaced: ClassVar[str]
    #: The keys by which a new catalogue names the columns that `place` needs.
    column_keys: ClassVar[tuple[str, ...]]

    @abstractmethod
    def place(self, flux: Floats, error: Floats, label: NDArray[Any]) -> tuple[Ints, Floats, Bools]:
        """Each galaxy's cell or −1, its distance, and whether it is far from every cell."""

    @abstractmethod
    def place_moved(self, galaxies: Catalogue, factor: Floats) -> Ints:
        """The cells that galaxies would be in, with each band's flux and error times a factor."""

    @abstractmethod
    def catalogue_settings(
        self, file: TableSource, given: dict[str, Any], what: str
    ) -> CatalogueSettings:
        """Those of a new catalogue, from any `column_keys` that were `given`."""

    @abstractmethod
    def store(self, archive: Archive) -> None: ...

    @classmethod
    @abstractmethod
    def load(cls, archive: Archive) -> Self: ...

    @property
    @abstractmethod
    def description(self) -> str: ...

    @property
    def soms(self) -> tuple[Som, ...]:
        """`som`, and any that were trained apart from it."""
        return (self.som,)

    def on_each_som(self, cell: Ints, flux: Floats, error: Floats) -> Iterator[Ints]:
        """The cells on each of the `soms`, of galaxies that have this `cell` on the first."""
        yield cell

    def numbers(self, cell: Ints) -> Ints:
        """The cells as the user knows them, in a column of numbers."""
        return cell

    def names(self, cell: Ints) -> list[Any]:
        """The same as a list, which may hold words."""
        return list(cell.tolist())

    @property
    def is_unordered(self) -> bool:
        """Whether nothing says which cells are alike."""
        return not len(self.som.features) and min(self.som.shape) == 1

    def phenotypes(self, galaxies: Catalogue) -> tuple[Ints, Bools]:
        """Each galaxy's cell within its bin of photo-z or −1, and whether it is far from all."""
        cell, _, far = self.place(galaxies.flux, galaxies.error, galaxies.label)
        phenotype = galaxies.layer.astype(int) * self.som.n_cells + cell
        return np.where(cell >= 0, phenotype, -1), far

    def place_counted(self, galaxies: Catalogue, ledger: Ledger) -> tuple[Catalogue, Ints]:
        """The galaxies that have a cell, and their phenotypes. The others are counted."""
        phenotype, far = self.phenotypes(galaxies)
        placed = phenotype >= 0
        ledger.remarks[FAR] += int(far.sum())
        ledger.left_out[self.unplaced] += int(np.sum(~placed))
        return galaxies if placed.all() else galaxies.select(placed), phenotype[placed]

    def place_input(self, source: Input) -> Placed:
        galaxies, cell = self.place_counted(source.galaxies, source.ledger)
        return Placed(**vars(replace(source, galaxies=galaxies)), cell=cell)

    def _settings(self) -> dict[str, Any]:
        """What every kind stores."""
        return {
            "shape": self.som.shape,
            "reference_band": self.som.reference_band,
            "photometry": asdict(self.photometry),
            "id_column": self.id_column,
        }

    @staticmethod
    def _from_settings(settings: dict[str, Any], features: Any) -> tuple[Som, Photometry, Any]:
        columns: Any = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in settings["photometry"].items()
        }
        som = Som(tuple(settings["shape"]), features, settings["reference_band"])
        return som, Photometry(**columns), settings["id_column"]
