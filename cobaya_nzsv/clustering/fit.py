"""The best fit of n(z) and the nuisance parameters, about which the model is made linear.

The prior is a Gaussian in x = ln(n + floor), with the mean and covariance of some realisations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from ..core.arrays import Bools, Floats
from ..core.distributions import RedshiftDistributions
from .model import Columns, Model

_FLOOR = 0.01  # of a bin's peak. Below it, n changes by sums and not by factors.
_THIN = 0.05  # of a bin's peak
_STEPS, _DAMPING, _LONGEST_STEP = 40, 0.7, 0.7
_CALLED_FOR = 3.0  # σ
_MOST_LOOSENINGS = 12


@dataclass(frozen=True, eq=False)
class Prior:
    """`nz` is the realisations' mean. The rest is flattened from (bin, z)."""

    nz: RedshiftDistributions
    floor: Floats
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, ensemble: RedshiftDistributions) -> Self:
        nz = ensemble.average()
        floor = np.repeat(_FLOOR * nz.density.max(axis=1), len(nz.z))
        x = np.log(np.maximum(ensemble.density, 0).reshape(-1, len(floor)) + floor)
        varies = np.ptp(x, axis=0) > 0
        deviations = (x - x.mean(axis=0)) * varies
        return cls(nz, floor, x.mean(axis=0), deviations.T @ deviations / (len(x) - 1))

    @property
    def is_thin(self) -> Bools:
        """Where the spectra have next to no galaxies."""
        return self.nz.density.ravel() < self.floor * _THIN / _FLOOR


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Near `x` and `nuisance`, the points are linear in both."""

    model: Model
    prior: Prior
    x: Floats
    nuisance: Floats

    @cached_property
    def _prediction(self) -> tuple[Floats, Floats]:
        return self.model.predict(np.exp(self.x) - self.prior.floor, self.nuisance)

    @cached_property
    def by_x(self) -> Floats:
        """(point, x) derivatives."""
        return self.model.factor(self.nuisance)[:, None] * self.model.means * np.exp(self.x)

    @property
    def by_nuisance(self) -> Floats:
        return self._prediction[1]

    @cached_property
    def whitening(self) -> Floats:
        """W, such that WᵀW inverts the points' covariance with the prior's scatter added."""
        total = self.by_x @ self.prior.covariance @ self.by_x.T
        total += self.by_nuisance @ self.by_nuisance.T + self.model.clustering.covariance
        return solve_triangular(np.linalg.cholesky(total), np.eye(len(total)), lower=True)

    @cached_property
    def surprise(self) -> Floats:
        """The whitened difference between the points and what the prior's mean predicts."""
        at_mean = self._prediction[0] + self.by_x @ (self.prior.mean - self.x)
        at_mean -= self.by_nuisance @ self.nuisance
        return self.whitening @ (self.model.clustering.value - at_mean)

    @cached_property
    def gains(self) -> tuple[Floats, Floats]:
        """Kalman's: the changes of x, and of the nuisance parameters, for a unit of surprise."""
        of_x = self.prior.covariance @ (self.whitening @ self.by_x).T
        return of_x, (self.whitening @ self.by_nuisance).T

    def significance(self, shapes: Floats) -> tuple[Floats, Floats]:
        """For (point, shape) additions to the model: each one's best amplitude, and its error."""
        whitened = self.whitening @ shapes
        error = 1 / np.sqrt((whitened**2).sum(axis=0) + 1e-300)
        return self.surprise @ whitened * error**2, error

    def pull_on(self, columns: Columns) -> float:
        """How strongly the points ask for one more parameter, in σ."""
        signal = self._prediction[0] - self.model.columns.offsets @ self.nuisance
        amplitude, error = self.significance(signal[:, None] * columns.scaling + columns.offsets)
        return float(abs(amplitude[0] / error[0]))


def best_fit(model: Model, prior: Prior) -> Linearisation:
    """By Gauss-Newton steps. Thin parts stay put, so that they cannot grow to hide a bump."""
    fit = Linearisation(model, prior, prior.mean, np.zeros(len(model.columns.is_bias)))
    for _ in range(_STEPS):
        of_x, of_nuisance = fit.gains
        step = np.where(prior.is_thin, 0, prior.mean + of_x @ fit.surprise - fit.x)
        nuisance_step = of_nuisance @ fit.surprise - fit.nuisance
        length = max(np.abs(step).max(), np.abs(model.columns.scaling @ nuisance_step).max())
        if length < 1e-3:
            break
        share = min(_DAMPING, _LONGEST_STEP / length)
        fit = Linearisation(
            model, prior, fit.x + share * step, fit.nuisance + share * nuisance_step
        )
    return fit


def loosened_fit(model: Model, prior: Prior) -> tuple[Linearisation, list[str]]:
    """With the offsets and amplitudes set free that the points call for, and which those are."""
    fit, choices, chosen = best_fit(model, prior), model.loosenings(), list[str]()
    while choices and len(chosen) < _MOST_LOOSENINGS:
        pulls = {name: fit.pull_on(columns) for name, columns in choices.items()}
        strongest = max(pulls, key=pulls.__getitem__)
        if pulls[strongest] < _CALLED_FOR:
            break
        chosen.append(strongest)
        fit = best_fit(fit.model.with_free(choices.pop(strongest)), prior)
    return fit, chosen
