"""The target's galaxies one by one, and the tomographic bins that they are members of."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ...catalogues.catalogue import Measured
from ...core.arrays import Floats, Ints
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
        """The means of the wide cells that each galaxy reaches in the bin, or else in any."""
        of_bin = np.where(self.bin_of_cell >= 0, self.bin_of_cell, 0)
        sums = (values @ self.of_target)[of_bin, np.arange(len(of_bin))]
        mean = ratio(sums, self.of_target.sum(axis=0))
        in_bin = self.bin_of_cell[:, None] == np.arange(len(values))
        chosen = in_bin + 1e-9 * in_bin.any(axis=1, keepdims=True)
        for_target, for_calibrators = (
            ratio(arrivals @ (chosen * mean[:, None]), arrivals @ chosen).T
            for arrivals in (self.of_target, self.of_calibrators)
        )
        return for_target, for_calibrators
