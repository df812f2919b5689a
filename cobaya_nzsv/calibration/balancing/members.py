"""The target's galaxies one by one, and the tomographic bins that they are members of."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ...catalogues.catalogue import Measured
from ...core.arrays import Floats, Ints
from ...phenotypes.colour_space import ColourSpace
from ...resampling.gamma import ratio


@dataclass(frozen=True, eq=False)
class TargetRows:
    """Each galaxy's pool or −1, its weight, and any photometry that can guide the calibrators.

    `share_held` is their share of all the galaxies that the n(z) describes. It is 0 for a sample
    that stands for the whole sky, and 1 for a lensing sample that is held whole.
    """

    pool: Ints
    weight: Floats
    measured: Measured | None = None
    share_held: float = 0.0

    @property
    def colours(self) -> Measured | None:
        """The photometry, if it was stored and has two bands or more."""
        if self.measured is None or self.measured.flux.shape[1] < 2:
            return None
        return self.measured if np.isfinite(self.measured.flux).any() else None


@dataclass(frozen=True, eq=False)
class Members:
    """The (bin, galaxy) `weight` of the target's `rows`."""

    rows: TargetRows
    weight: Floats

    @classmethod
    def by_pool(cls, rows: TargetRows, membership: Floats) -> Self:
        """From the (bin, pool) membership."""
        return cls(rows, membership[:, rows.pool] * (rows.pool >= 0) * rows.weight)

    @cached_property
    def shares(self) -> Floats:
        """The weights, with the sum 1 in each bin."""
        return ratio(self.weight, self.weight.sum(axis=1, keepdims=True))

    def baselines(self, values: Floats) -> tuple[Floats, Floats]:
        """The part of the target's (bin, galaxy) values that has no noise in a bin's mean.

        It is given for the target's rows, and for the calibrators. Here it is each bin's mean.
        """
        mean = (self.shares * values).sum(axis=1, keepdims=True)
        return mean, mean


@dataclass(frozen=True, eq=False)
class WideMembers(Members):
    """Members through wide cells, whose weights the wide sample knows exactly.

    `of_target` and `of_calibrators` are the (galaxy, wide cell) weights that each brings, and
    `bin_of_cell` is −1 for a cell in no bin.
    """

    of_target: sparse.csr_array
    of_calibrators: sparse.csr_array
    bin_of_cell: Ints

    def baselines(self, values: Floats) -> tuple[Floats, Floats]:
        """The means of the wide cells that each galaxy reaches."""
        means = _means(values, self.of_target)
        return self._spread(means, self.of_target), self._spread(means, self.of_calibrators)

    def within_cells(self, values: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """The calibrators' (bin, galaxy) values less their own means in the wide cells.

        Also each one's share in that mean, from its `weight`.
        """
        arrivals = self.of_calibrators
        brought = sparse.csr_array(arrivals * weight[:, None])
        residual = values - self._spread(_means(values, brought), arrivals)
        per_weight = np.tile(ratio(np.ones(1), brought.sum(axis=0)), (len(values), 1))
        return residual, self._spread(per_weight, arrivals, brought)

    def _spread(
        self, of_cells: Floats, arrivals: sparse.csr_array, factor: sparse.csr_array | None = None
    ) -> Floats:
        """Each galaxy's mean of (bin, cell) values: over its cells in the bin, or else over all."""
        chosen = (self.bin_of_cell[:, None] == np.arange(len(of_cells))) + 1e-9
        scaled = arrivals if factor is None else arrivals * factor
        return ratio(scaled @ (chosen * of_cells.T), arrivals @ chosen).T


def _means(values: Floats, brought: sparse.csr_array) -> Floats:
    """(bin, wide cell), of (bin, galaxy) values."""
    return ratio(values @ brought, brought.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Colours:
    """The calibrators and the target as (galaxy, coordinate) points of the target's `space`.

    After the magnitude and the colours comes any photo-z. After the calibrators come any copies
    of them. `owner` is the calibrator of each of those rows.
    """

    space: ColourSpace
    calibrators: Floats
    target: Floats
    owner: Ints

    @classmethod
    def of(cls, flux: Floats, photo_z: Floats, target: Measured, owner: Ints) -> Self:
        space = ColourSpace.of(target.flux, target.error)
        points = [space.points(flux), space.points(target.flux)]
        if np.isfinite(target.photo_z).all():
            middle, scale = target.photo_z.mean(), target.photo_z.std() + 1e-9
            for index, own in enumerate((photo_z[owner], target.photo_z)):
                points[index] = np.column_stack([points[index], (own - middle) / scale])
        return cls(space, points[0], points[1], owner)
