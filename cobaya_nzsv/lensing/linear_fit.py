"""A fit that is linear in its parameters and in n(z). All data are whitened."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Floats

_NEGLIGIBLE = 1e-13  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class Estimator:
    """The parameters' `covariance`, and their (parameter, point) `weights` on the data."""

    covariance: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The data's `slopes` in the parameters and their `sensitivity` to n(z), as (point, …).

    `precision` is the matrix of the parameters' priors.
    """

    slopes: Floats
    sensitivity: Floats
    precision: Floats

    @cached_property
    def _seen(self) -> tuple[Floats, Floats]:
        """The few (point, direction) in which n(z) can move the data, and its sensitivity there."""
        values, directions = np.linalg.eigh(self.sensitivity @ self.sensitivity.T)
        directions = directions[:, values > _NEGLIGIBLE * values[-1]]
        return directions, directions.T @ self.sensitivity

    def estimator(self, modes: Floats | None = None) -> Estimator:
        """The best one, if n(z) has these (mode, bin × z) errors, each of unit variance."""
        weighted = self.slopes
        if modes is not None:
            directions, sensitivity = self._seen
            scatter, along = modes @ sensitivity.T, directions.T @ self.slopes
            kept = np.linalg.solve(np.eye(len(along)) + scatter.T @ scatter, along)
            weighted = self.slopes - directions @ (along - kept)
        covariance = np.linalg.inv(self.slopes.T @ weighted + self.precision)
        return Estimator(covariance, covariance @ weighted.T)
