"""How far S8 should differ by chance between two analyses of the same data.

Each one's S8 is taken as linear in the data. The difference of the two then scatters with the
noise, and with the true values of the parameters, which are drawn from their priors.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from cobaya.model import Model
from scipy.linalg import block_diag

from ..core.arrays import Bools, Floats
from ..lensing.data import ShearData
from .best_fit import BestFit

Point = tuple[float, ...]
_WELL_MEASURED = 4  # times its own noise


@dataclass(frozen=True, eq=False)
class LinearEstimate:
    """A chain's S8, as `weights` on its data `points`. All are in their own units.

    Attributes
    ----------
    noise, hidden
        (point, …) roots of the covariance of the data, and of what the n(z) that the likelihood
        marginalises itself adds to it.
    slopes
        (point, parameter), for the sampled parameters of these `names`, at this `point`.
    prior_root
        That of their priors' covariance.
    is_measured
        Whether each one's prior is a Gaussian, and not merely a range.
    """

    points: list[Point]
    weights: Floats
    noise: Floats
    hidden: Floats
    slopes: Floats
    names: list[str]
    point: Mapping[str, float]
    prior_root: Floats
    is_measured: Bools

    @classmethod
    def of(cls, fit: BestFit, model: Model, point: Mapping[str, float]) -> Self:
        names = list(model.parameterization.sampled_params())
        whitening = block_diag(*(term.data.whitening for term in fit.terms))
        noise = np.linalg.inv(whitening)
        return cls(
            points=_points(term.data for term in fit.terms),
            weights=fit.s8_estimator @ whitening,
            noise=noise,
            hidden=noise @ block_diag(*fit.hidden),
            slopes=noise @ fit.slopes @ np.linalg.inv(fit.prior_root),
            names=names,
            point={name: point[name] for name in names if name in point},
            prior_root=fit.prior_root,
            is_measured=np.array([pdf.dist.name == "norm" for pdf in model.prior.pdf]),
        )

    @property
    def breadth(self) -> tuple[int, float]:
        """Its number of points, and then the χ² by which its measured errors can move them."""
        measured = (self.slopes * self.is_measured) @ self.prior_root
        moves = np.linalg.solve(self.noise, np.hstack([self.hidden, measured]))
        return len(self.points), float(np.sum(moves**2))


def expected_scatter(first: LinearEstimate, second: LinearEstimate) -> float | None:
    """None unless one has all the points of the other.

    The broader of the two describes the truth. But a parameter with only a range for its prior,
    which the other does not sample, is held: the test is of whether the simpler model will do.
    """
    other, truth = sorted((first, second), key=lambda each: each.breadth)
    rows = {point: row for row, point in enumerate(truth.points)}
    if not rows.keys() >= set(other.points):
        return None
    change = -truth.weights
    np.add.at(change, [rows[point] for point in other.points], other.weights)

    response = change @ truth.slopes
    # Over so wide a range, each chain follows a parameter by its own model.
    follows = dict(zip(other.names, other.weights @ other.slopes, strict=True))
    for i in np.flatnonzero(~truth.is_measured):
        own = truth.weights @ truth.slopes[:, i]
        response[i] = follows.get(truth.names[i], own) - own
    parts = change @ truth.noise, change @ truth.hidden, response @ truth.prior_root
    return float(np.linalg.norm(np.concatenate(parts)))


def with_samples(linear: float, errors: Floats, effective: Floats) -> float:
    """The scatter of the means of two chains, with these errors of S8 and `effective` samples.

    The difference of their variances needs no linear model (Gratton & Challinor 2020), but is
    noisy. It is taken where it is well measured, and is the larger.
    """
    variances = errors**2
    gained, noise = np.ptp(variances), np.sqrt(np.sum(2 * variances**2 / effective))
    of_data = max(linear**2, gained if gained > _WELL_MEASURED * noise else 0)
    return float(np.sqrt(of_data + np.sum(variances / effective)))


def have_common_points(first: Iterable[ShearData], second: Iterable[ShearData]) -> bool:
    return not set(_points(first)).isdisjoint(_points(second))


def _points(files: Iterable[ShearData]) -> list[Point]:
    """A point is known by its measured value, whichever file holds it."""
    return [
        tuple(row)
        for data in files
        for row in np.column_stack([data.statistic, np.sort(data.bins), data.values]).tolist()
    ]
