"""Weights that give calibrators a target's mean of some traits (Hainmueller 2012).

Of all such weights, w exp(λ·x) are the nearest to the first ones w in relative entropy. They are
positive. A small `stiffness` penalises λ, which keeps it finite where no weights could match.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from ..core.arrays import Floats

_MOST_STEPS, _MOST_HALVINGS = 60, 30


@dataclass(frozen=True, eq=False)
class EntropyBalance:
    """`traits` are (galaxy, trait), less the target's means. The `weight` adds up to 1."""

    traits: Floats
    stiffness: Floats
    weight: Floats

    @classmethod
    def solve(cls, start: Floats, traits: Floats, stiffness: Floats) -> Self:
        """By Newton's method on the dual problem, which is convex."""
        ln_start, tilt = np.log(start), np.zeros(len(stiffness))

        def dual(tilt: Floats) -> float:
            return float(logsumexp(ln_start + traits @ tilt) + stiffness @ tilt**2 / 2)

        for _ in range(_MOST_STEPS):
            found = cls(traits, stiffness, softmax(ln_start + traits @ tilt))
            gradient = found.imbalance + stiffness * tilt
            step = np.linalg.solve(found._curvature(), gradient)
            if step @ gradient < 1e-20:
                break
            allowed = dual(tilt) + 1e-12
            halved = (step / 2**n for n in range(_MOST_HALVINGS))
            tilt = tilt - next((s for s in halved if dual(tilt - s) <= allowed), 0 * step)
        return found

    @property
    def imbalance(self) -> Floats:
        """What is left of the difference of the means."""
        return self.weight @ self.traits

    def slopes(self, values: Floats) -> Floats:
        """(row, trait): how the weighted mean of each row of values follows the target's means.

        They are those of a weighted ridge regression, so what it fits has no noise in that mean.
        """
        centred = self.traits - self.imbalance
        return np.linalg.solve(self._curvature(), ((values * self.weight) @ centred).T).T

    def leverage(self) -> Floats:
        """Each galaxy's own share in its fitted value."""
        centred = self.traits - self.imbalance
        distance = (centred * np.linalg.solve(self._curvature(), centred.T).T).sum(axis=1)
        return self.weight * (1 + distance)

    def _curvature(self) -> Floats:
        centred = self.traits - self.imbalance
        return (centred.T * self.weight) @ centred + np.diag(self.stiffness)
