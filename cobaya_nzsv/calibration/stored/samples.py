"""The galaxies that have redshifts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...catalogues.catalogue import Measured
from ...core.arrays import Bools, Floats, Ints
from ...resampling.counts import RedshiftCounts
from ...resampling.layout import Tally, label


@dataclass(frozen=True, eq=False)
class RedshiftSample:
    """The galaxies of one catalogue, in its order.

    Attributes
    ----------
    cell
        Each one's phenotype: its cell, plus the number of cells for each bin of photo-z below.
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
    photometry
        Their `Measured.packed`, where the weights are made from it.
    has_spectrum
        Where some redshifts were drawn from many-band photo-z, whether each one was not.
    name
        Any that the configuration gives it.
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
    photometry: Floats | None = None
    has_spectrum: Bools | None = None
    name: str | None = None

    def counts(self, unit: Ints) -> RedshiftCounts:
        """By redshift bin, and by the `unit` that each phenotype belongs to."""
        return RedshiftCounts.from_galaxies(
            self.z_bin,
            unit[self.cell],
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


Samples = tuple[RedshiftSample, ...]


class Calibrators:
    """The galaxies of all samples together. Their `weight` includes the confidence."""

    def __init__(self, samples: Sequence[RedshiftSample]) -> None:
        self.cell = np.concatenate([sample.cell for sample in samples])
        self.z = np.concatenate([sample.z for sample in samples])
        self.z_bin = np.concatenate([sample.z_bin for sample in samples])
        self.confidence = np.concatenate([np.full(len(s.z), s.confidence) for s in samples])
        own_weight = np.concatenate([sample.weight for sample in samples])
        self.weight = own_weight * self.confidence
        self.tally = Tally(self.weight, self.weight * own_weight)

    def effective_number(self, weights: Floats) -> Floats:
        """(Σw)²/Σw² of (bin, calibrator) weights, with each one counted by its confidence."""
        return Tally(weights.sum(axis=1), weights**2 @ (1 / self.confidence)).effective


def entries_of(samples: Samples, unit: Ints) -> Ints:
    """Each calibrator's place among the entries of all the samples' `counts`."""
    galaxies = Calibrators(samples)
    source = np.repeat(np.arange(len(samples)), [len(sample.z) for sample in samples])
    return label(source, galaxies.z_bin, unit[galaxies.cell])[0]


def membership_of(samples: Samples, of_phenotype: Floats) -> Floats:
    """(bin, calibrator): each one's own, or else that of its phenotype."""
    own = (of_phenotype[:, s.cell] if s.membership is None else s.membership for s in samples)
    return np.hstack(list(own))


def photometry_of(samples: Samples, n_bands: int) -> Measured:
    """Of all the calibrators. It is NaN where a calibration did not store it."""
    blank = (np.full((2 * n_bands + 1, len(s.z)), np.nan) for s in samples)
    own = (b if s.photometry is None else s.photometry for s, b in zip(samples, blank, strict=True))
    return Measured.unpacked(np.hstack(list(own)))


def shared_out(samples: Samples, **columns: Floats) -> Samples:
    """The samples with their parts of some columns that run through all of them."""
    ends = np.cumsum([len(sample.cell) for sample in samples])[:-1]
    parts: Any = {name: np.split(column, ends, axis=-1) for name, column in columns.items()}
    return tuple(
        replace(sample, **{name: parts[name][index] for name in parts})
        for index, sample in enumerate(samples)
    )


def reweighted(samples: Samples, factor: Floats) -> Samples:
    """With each weight times its factor, whose mean is made 1.

    A galaxy that stands for none keeps a trace of weight, and so its row in any table.
    """
    weight = np.concatenate([sample.weight for sample in samples])
    return shared_out(samples, weight=weight * np.maximum(factor / factor.mean(), 1e-9))
