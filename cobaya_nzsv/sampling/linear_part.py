"""Integrating over what acts nearly linearly on the shear.

Parameters with Gaussian priors, and any n(z) that a likelihood marginalises itself, widen the
covariance by their slopes at one point. Reweighting by the full model mends what that misses.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from ..core.arrays import Floats, Ints
from .predictions import Predictions
from .roles import Roles

#: A whitened second difference over ±1σ, above which a parameter is not taken as linear.
_CURVED = 0.3
#: A whitened scatter that need not widen the covariance.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True, eq=False)
class LinearPart:
    """The widened covariance of all the terms' points, joined.

    Attributes
    ----------
    columns, means, deviations
        The linear parameters, and their priors.
    scale
        The root of each point's weight. It is 1 unless the likelihood has heavier tails than a
        Gaussian, as Sellentin & Heavens's has.
    directions, shrinking
        (point, direction): where the covariance is wider, and the share of a residual that goes.
    slopes
        (point, column): the change for 1σ, after `whiten`.
    """

    columns: Ints
    means: Floats
    deviations: Floats
    scale: Floats
    directions: Floats
    shrinking: Floats
    slopes: Floats

    @classmethod
    def at(cls, centre: Floats, predictions: Predictions, roles: Roles) -> Self:
        """The model must be at the `centre`."""
        steps = np.diag(roles.deviation)[roles.linear]
        moved = np.vstack(predictions.whitened(np.vstack([centre, centre + steps, centre - steps])))
        middle, up, down = np.split(moved, [1, 1 + len(steps)], axis=1)
        is_straight = np.linalg.norm(up + down - 2 * middle, axis=0) < _CURVED
        columns, scale = roles.linear[is_straight], _scale(predictions)
        slopes = scale[:, None] * (up - down)[:, is_straight] / 2
        hidden = block_diag(*(term.whitened_scatter() for term in predictions.terms))
        directions, sizes, _ = np.linalg.svd(np.hstack([slopes, hidden]), full_matrices=False)
        directions, sizes = directions[:, sizes > _NEGLIGIBLE], sizes[sizes > _NEGLIGIBLE]
        shrinking = 1 - 1 / np.sqrt(1 + sizes**2)
        slopes = slopes - directions * shrinking @ (directions.T @ slopes)
        priors = roles.middle[columns], roles.deviation[columns]
        return cls(columns, *priors, scale, directions, shrinking, slopes)

    def whiten(self, vectors: Floats) -> Floats:
        """From the data's whitened units to the widened covariance's. The points are last."""
        vectors = vectors * self.scale
        return vectors - (vectors @ self.directions * self.shrinking) @ self.directions.T

    def held(self, rows: Floats) -> Floats:
        """With the linear parameters at their priors' means."""
        rows = rows.copy()
        rows[:, self.columns] = self.means
        return rows

    def drawn(self, rows: Floats, pulls: Floats, rng: np.random.Generator) -> Floats:
        """With the linear parameters drawn about their best values, which are `pulls` σ away."""
        rows, normals = rows.copy(), pulls + rng.standard_normal(pulls.shape) @ self._root.T
        rows[:, self.columns] = self.means + self.deviations * normals
        return rows

    def ln_prior_over_draw(self, rows: Floats, pulls: Floats) -> Floats:
        """The logarithm of their prior's density over the one that `drawn` has."""
        normals = (rows[:, self.columns] - self.means) / self.deviations
        noise = np.linalg.solve(self._root, (normals - pulls).T).T
        return (noise**2 - normals**2).sum(axis=1) / 2 + np.log(np.diag(self._root)).sum()

    @property
    def _root(self) -> Floats:
        """That of their covariance when all else is held, in units of their priors."""
        return np.linalg.cholesky(np.eye(len(self.columns)) - self.slopes.T @ self.slopes)


def _scale(predictions: Predictions) -> Floats:
    scales = []
    for term in predictions.terms:
        size = len(term.data.values)
        chi2 = min(float(np.sum(term.residuals() ** 2)), size)  # a first centre may fit badly
        before, after = term.data.minus_twice_ln_likelihood(np.array([chi2, chi2 + 1]))
        scales.append(np.full(size, np.sqrt(after - before)))
    return np.concatenate(scales)
