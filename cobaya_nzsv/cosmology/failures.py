"""Where a Boltzmann code works, as far as its runs so far can tell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from ..core.arrays import Bools, Floats, Ints

#: Where no plane parts them, a point is judged by so many of its nearest runs.
_NEIGHBOURS = 4


@dataclass(frozen=True, eq=False)
class Failures:
    """The runs that were `good` and those that were `bad`, as rows in the unit box."""

    good: Floats
    bad: Floats

    def surely_works(self, points: Floats) -> Bools:
        """Whether each point is well on this side of the failures."""
        if not len(self.bad):
            return np.ones(len(points), bool)
        if (normal := self._towards_failure) is not None:
            return points @ normal <= (self.good @ normal).max()
        return self._good_neighbours(points) == _NEIGHBOURS

    def may_work(self, points: Floats) -> Bools:
        """Whether each point is not yet among the failures."""
        if not len(self.bad):
            return np.ones(len(points), bool)
        if (normal := self._towards_failure) is not None:
            return points @ normal < (self.bad @ normal).min()
        return self._good_neighbours(points) > 0

    def _good_neighbours(self, points: Floats) -> Ints:
        distances = cdist(points, np.vstack([self.good, self.bad]))
        return np.sum(np.argsort(distances, axis=1)[:, :_NEIGHBOURS] < len(self.good), axis=1)

    @cached_property
    def _towards_failure(self) -> Floats | None:
        """The normal of a plane with all failures beyond it, such as w₀ + wₐ = 0, or None."""
        good, bad = (np.pad(x, ((0, 0), (0, 1)), constant_values=1) for x in (self.good, self.bad))
        sides = np.vstack([good, -bad])
        # The least Σ|coefficient| that keeps a unit margin, so that idle axes stay out of it.
        cost = np.tile(np.append(np.ones(self.good.shape[1]), 0), 2)
        found = linprog(cost, np.hstack([sides, -sides]), -np.ones(len(sides)))
        return np.subtract(*found.x.reshape(2, -1))[:-1] if found.success else None
