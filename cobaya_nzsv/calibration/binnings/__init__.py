"""The third choice: what puts a galaxy in a tomographic bin."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from ...catalogues.catalogue import CatalogueSettings, PhotoZBins
from ...catalogues.ledger import Ledger
from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError
from ...phenotypes.bin_classifier import BinClassifier
from ..balancing.members import WideMembers
from ..cells import Cells
from ..steps.grouping import Grouping
from ..steps.inputs import Input, Placed
from ..steps.weighting import Shares
from ..stored.archive import Archive
from ..stored.samples import RedshiftSample, Samples
from ..targets import Weighed


@dataclass(frozen=True, eq=False)
class Sorting:
    """How to sort a new catalogue: into `cells` and any layers, and so into bins.

    The layers are those of a `photo_z` or of a `classifier`.
    """

    cells: Cells
    bin_of_phenotype: Ints
    photo_z: PhotoZBins | None = None
    caution: str | None = None
    classifier: BinClassifier | None = None


@dataclass(frozen=True, eq=False)
class CellMap:
    """A quantity over a grid of cells, for a report."""

    title: str
    values: Floats
    shape: tuple[int, int]
    logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Binning(ABC):
    """What a calibration keeps of its bins. `membership` is (bin, phenotype)."""

    membership: Floats

    #: The sources of error that a build of this kind always has.
    own_errors: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def bin_again(
        self, weighed: Weighed, tomography: Grouping, kept: Bools, held_out: RedshiftSample
    ) -> tuple["Binned", "HeldOutBins"]:
        """Make the bins again, from the `kept` rows of the main sample, and sort the others."""

    @abstractmethod
    def store(self, archive: Archive) -> None:
        """All but the `membership`."""

    @classmethod
    @abstractmethod
    def load(cls, archive: Archive) -> Self: ...

    @property
    def bin_of_phenotype(self) -> Ints:
        """−1 for none."""
        return np.where(self.membership.any(axis=0), self.membership.argmax(axis=0), -1)

    def sorting(self, cells: Cells) -> Sorting:
        """For a catalogue in the calibrators' bands."""
        return Sorting(cells, self.bin_of_phenotype)

    def wide_sorting(self) -> Sorting:
        """For one in a wide survey's."""
        raise InputError("this calibration has no wide SOM. Leave out the option 'wide'.")

    def lensing_sorting(self, cells: Cells) -> Sorting:
        """Whichever of the two is for the lensing sample."""
        return self.sorting(cells)

    def columns_for(self, phenotype: Ints) -> dict[str, Any]:
        """What a weight table says of the bins of calibrators with these phenotypes."""
        return {"TOMO_BIN": self.bin_of_phenotype[phenotype] + 1}

    def maps(self) -> dict[str, list[CellMap]]:
        """Any figures of its own for a report, by their captions."""
        return {}


@dataclass(frozen=True, eq=False)
class Binned:
    """What making the bins gives. The `samples` may have gained memberships of their own.

    `members` are the target's, unless their pools say which bins they are in.
    """

    binning: Binning
    samples: Samples
    shares: Shares
    cautions: Sequence[str] = ()
    ledgers: tuple[Ledger, ...] = ()
    members: WideMembers | None = None


@dataclass(frozen=True, eq=False)
class HeldOutBins:
    """The (bin, galaxy) `membership` of held-out galaxies.

    `residual` is that times each one's redshift less what the binning itself learns of it. None
    stands for a binning that learns nothing.
    """

    membership: Floats
    residual: Floats | None = None


@dataclass(frozen=True)
class BinningSettings(ABC):
    tomography: Grouping

    def sorted(self, inputs: Sequence[Input], parent: Input) -> list[Input]:
        """The inputs in their layers, if they did not get those as they were read."""
        return list(inputs)

    @abstractmethod
    def build(self, weighed: Weighed, parent: Placed) -> Binned:
        """`parent` is the catalogue that stands for all galaxies."""

    @property
    def catalogues(self) -> tuple[CatalogueSettings, ...]:
        """Any that it reads itself."""
        return ()

    @property
    def som_file(self) -> Path | None:
        """Any calibration that it takes a SOM from."""
        return None


def layer_membership(n_bins: int, weighed: Weighed) -> Floats:
    """(bin, phenotype), where each bin is a layer."""
    return np.repeat(np.eye(n_bins), len(weighed.pools.pool) // n_bins, axis=1)
