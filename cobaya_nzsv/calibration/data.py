"""A calibration: all that is needed to draw n(z) and to classify new galaxies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..catalogues.catalogue import PhotoZBins
from ..catalogues.ledger import Ledger
from ..catalogues.photometry import Photometry, fill_limits
from ..core.arrays import Bools, Floats, Ints
from ..phenotypes.own_cells import OwnCells
from ..phenotypes.som import Som
from ..resampling.counts import ColourClasses, Counts, DeepCounts, RedshiftCounts
from ..resampling.systematics import Systematics
from ..variance.field import Field
from ..variance.model import Bias

POOR_SUCCESS_RATE = 0.5


@dataclass(frozen=True, eq=False)
class RedshiftSample:
    """Galaxies with redshifts, in their catalogue's order.

    Attributes
    ----------
    field
        An index into the calibration's `fields`.
    redshift_error
        σ_z/(1 + z).
    confidence
        Each galaxy counts as this share of one.
    membership
        (bin, galaxy): each one's weight in each tomographic bin. None stands for its cell's.
    position
        (2, galaxy): right ascension and declination in degrees, where they were named.
    """

    id: NDArray[Any]
    z: Floats
    z_bin: Ints
    cell: Ints
    weight: Floats
    field: int = 0
    redshift_error: float = 0.0
    confidence: float = 1.0
    membership: Floats | None = None
    position: Floats | None = None

    def counts(self, pool: Ints | None = None) -> RedshiftCounts:
        """By cell, or by each cell's `pool`."""
        return RedshiftCounts.from_galaxies(
            self.z_bin,
            self.cell if pool is None else pool[self.cell],
            self.weight,
            confidence=self.confidence,
            field=self.field,
            membership=self.membership,
        )

    def located(self) -> Self:
        """The galaxies that have a valid position."""
        if self.position is None:
            return self
        return self.select((np.abs(self.position[0]) <= 360) & (np.abs(self.position[1]) <= 90))

    def select(self, rows: Bools | Ints) -> Self:
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **{name: array[..., rows] for name, array in arrays.items()})  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class DeepSample:
    """The cell and the weight of each galaxy without a redshift."""

    cell: Ints
    weight: Floats
    field: int


@dataclass(frozen=True, eq=False)
class Classifier:
    """A SOM with what it takes to put a new catalogue on it.

    Attributes
    ----------
    photometry, id_column
        The columns of the catalogue that it was trained on.
    sky_error
        Each band's error for a non-detection that comes without one.
    far_misfit
        The `Som.misfit` that only one training galaxy in a thousand exceeds.
    own
        The user's cells, where they take the place of a trained SOM. Its `features` are then their
        mean fluxes, in however many bands are known.
    """

    som: Som
    photometry: Photometry
    id_column: str | None
    sky_error: Floats
    far_misfit: float
    own: OwnCells | None = None

    @property
    def is_unordered(self) -> bool:
        """Whether nothing says which cells are alike."""
        return not len(self.som.features) and min(self.som.shape) == 1

    def numbers(self, cell: Ints) -> Ints:
        """The cells as the user knows them."""
        return self.own.numbers(cell) if self.own else cell

    def place(self, flux: Floats, error: Floats, label: NDArray[Any]) -> tuple[Ints, Floats, Bools]:
        """As `classify`, by whichever of these it goes by."""
        if self.own is None:
            return self.classify(flux, error)
        return self.own.cells_of(label), np.zeros(len(label)), np.zeros(len(label), bool)

    def classify(self, flux: Floats, error: Floats) -> tuple[Ints, Floats, Bools]:
        """Each galaxy's cell, its distance, and whether it is far from every cell."""
        error = fill_limits(flux, error, self.sky_error)
        cell, distance = self.som.classify(flux, error)
        return cell, distance, self.som.misfit(flux, error, distance) > self.far_misfit


@dataclass(frozen=True, eq=False)
class WideSurvey:
    """The SOM in the wide bands, and each of its cells' weight and tomographic bin (or −1)."""

    classifier: Classifier
    weight: Floats
    tomographic_bin: Ints


@dataclass(frozen=True, eq=False)
class Direct:
    """Bins that are cut on a photo-z, and which of the lensing sample's sources are in their n(z).

    A phenotype is then a cell of the first SOM within one bin, numbered bin × cells + cell.

    Attributes
    ----------
    others
        The further SOMs, which were trained apart.
    gold
        (SOM, bin, cell): whether the cell's group has a calibrator.
    lost
        Each bin's share of the lensing weight that is not gold.
    cuts, weight_column
        Those of the lensing sample.
    """

    bins: PhotoZBins
    others: tuple[Som, ...]
    gold: Bools
    lost: Floats
    cuts: tuple[str, ...]
    weight_column: str | None


@dataclass(frozen=True, eq=False)
class Completeness:
    """Each bin's share of targets with a secure redshift, and its weight where that is poor."""

    success_rate: Floats
    poor_share: Floats


@dataclass(frozen=True, eq=False)
class CalibrationData:
    """See `Counts` for the attributes that it has too.

    Attributes
    ----------
    census
        The unweighted N(z) of the deep sample, or else of the first one, for the halo model.
    configuration
        The YAML that it was built from.
    cautions
        What a user of its n(z) should be told each time.
    pool
        With a deep sample, the cell that stands for each cell's pool, or −1 if it is left out.
    redshift_space
        Whether the sample variance has Kaiser's term.
    """

    z_edges: Floats
    classifier: Classifier
    samples: tuple[RedshiftSample, ...]
    fields: tuple[Field, ...]
    superphenotype: Ints
    minimum_variance: Bools
    membership: Floats
    bias: Bias
    census: Floats
    deep: DeepCounts | None
    wide: WideSurvey | None
    configuration: str
    ledgers: tuple[Ledger, ...]
    cautions: tuple[str, ...]
    pool: Ints | None = None
    colours: ColourClasses | None = None
    redshift_space: bool = False
    systematics: Systematics | None = None
    completeness: Completeness | None = None
    direct: Direct | None = None

    @property
    def classifiers(self) -> list[Classifier]:
        """One for each SOM in the bands of the redshift galaxies."""
        others = self.direct.others if self.direct else ()
        return [self.classifier, *(replace(self.classifier, som=som) for som in others)]

    @property
    def tomographic_bin(self) -> Ints:
        """Each cell's bin, or −1. With a wide survey, bins are made of wide cells instead."""
        assigned = self.membership.any(axis=0) & (self.wide is None)
        return np.where(assigned, self.membership.argmax(axis=0), -1)

    def counts(self) -> Counts:
        sources = tuple(sample.counts(self.pool) for sample in self.samples)
        return Counts(
            self.z_edges,
            sources,
            self.superphenotype,
            self.membership,
            self.deep,
            self.minimum_variance,
            colours=self.colours,
            systematics=self.systematics,
        )

    def superphenotype_counts(self) -> Floats:
        """M_zT of all redshift samples together."""
        cell, z_bin, weight = joined(self.samples, "z_bin")
        counts = np.zeros((len(self.z_edges) - 1, len(self.minimum_variance)))
        np.add.at(counts, (z_bin, self.superphenotype[cell]), weight)
        return counts


def joined(samples: Sequence[RedshiftSample], column: str) -> tuple[Ints, NDArray[Any], Floats]:
    """The cell, another column and the weight of all galaxies, with confidence in the weight."""
    return (
        np.concatenate([sample.cell for sample in samples]),
        np.concatenate([getattr(sample, column) for sample in samples]),
        np.concatenate([sample.weight * sample.confidence for sample in samples]),
    )
