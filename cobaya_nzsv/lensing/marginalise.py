"""The likelihood of shear data: for one n(z), or marginalised over many.

Each class is made once for a cosmology, and then called with nuisance parameters. All are
normalised alike: where n(z) has no scatter, each gives −χ²/2.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dtrmm

from ..core.arrays import Floats
from ..core.distributions import RedshiftDistributions
from .joint import LEAST_SAMPLE_SIZE, Evidence, Linear
from .prediction import Nuisance, Response

_NEAR_BEST = 10.0  # in log likelihood
_PATIENCE = 300  # evaluations


@dataclass(frozen=True, eq=False)
class Fit:
    """The likelihood at one point, and what the data say there of each bin's mean redshift.

    `sample_size` is the effective number of realisations, (Σ L)²/Σ L².
    """

    log_likelihood: float
    mean_redshift: Floats
    mean_redshift_error: Floats
    evidence: Evidence
    sample_size: float = 1.0


def _whitened(response: Response, vectors: Floats) -> Floats:
    """W @ vectors, which it overwrites."""
    whitening = response.model.data.whitening
    return dtrmm(1.0, whitening, vectors.T, side=1, lower=1, trans_a=1, overwrite_b=1).T


def _sample_size(chi2: Floats) -> float:
    weights = np.exp((chi2.min() - chi2) / 2)
    return float(weights.sum() ** 2 / (weights @ weights))


class EnsembleAverage:
    """The mean of the likelihood over realisations, of which there may be just one."""

    def __init__(self, response: Response, nz: RedshiftDistributions) -> None:
        self._response = response
        self._kernels = response.kernels(nz.density)
        self._mean_redshifts = np.atleast_2d(nz.mean_redshift)

    def residuals(self, nuisance: Nuisance) -> Floats:
        """(point, realisation), in units in which the data's covariance is the identity."""
        residuals = self._response.predict(self._kernels, nuisance)
        residuals -= self._response.model.data.values[:, None]
        return _whitened(self._response, residuals)

    def __call__(self, nuisance: Nuisance) -> Fit:
        residuals = self.residuals(nuisance)
        data = self._response.model.data
        chi2 = data.minus_twice_ln_likelihood(np.einsum("pr,pr->r", residuals, residuals))
        weights = np.exp((chi2.min() - chi2) / 2)
        total = weights.sum()
        mean = weights @ self._mean_redshifts / total
        error = np.sqrt(weights @ (self._mean_redshifts - mean) ** 2 / total)
        log_likelihood = np.log(total / len(chi2)) - chi2.min() / 2
        return Fit(log_likelihood, mean, error, -chi2 / 2, _sample_size(chi2))

    def sample_size_at_best(self, nuisance: Nuisance) -> float:
        """The effective sample size if the data were the ensemble's own mean prediction."""
        residuals = self.residuals(nuisance)
        return _sample_size(((residuals - residuals.mean(axis=1, keepdims=True)) ** 2).sum(axis=0))


class Analytic:
    """A Gaussian with J·C_n·Jᵀ added to the covariance, its determinant included."""

    def __init__(self, response: Response, ensemble: RedshiftDistributions) -> None:
        self._response = response
        self._mean = ensemble.average()
        self._central = EnsembleAverage(response, self._mean)
        size = len(ensemble.density)
        self._deviations = (ensemble.density - self._mean.density).reshape(size, -1).T / size**0.5
        self._shifts = (ensemble.mean_redshift - self._mean.mean_redshift) / size**0.5

    def __call__(self, nuisance: Nuisance) -> Fit:
        residual = self._central.residuals(nuisance)[:, 0]
        jacobian = self._response.jacobian(self._mean.density, nuisance).reshape(len(residual), -1)
        scatter = _whitened(self._response, jacobian @ self._deviations)
        factor = cho_factor(np.eye(len(residual)) + scatter @ scatter.T, check_finite=False)
        cross = scatter @ self._shifts
        solved = cho_solve(factor, np.column_stack([residual, cross]), check_finite=False)
        variance = (self._shifts**2).sum(axis=0) - (cross * solved[:, 1:]).sum(axis=0)
        chi2 = self._response.model.data.minus_twice_ln_likelihood(residual @ solved[:, 0])
        return Fit(
            -chi2 / 2 - np.log(np.diag(factor[0])).sum(),
            self._mean.mean_redshift - solved[:, 0] @ cross,
            np.sqrt(np.maximum(variance, 0)),
            Linear(-residual, scatter, 1),
        )


class SampleSizeWatch:
    """Notices, once, that an ensemble is too sparse for the data.

    Far from the best fit a few realisations always dominate, and that does no harm. So a low
    sample size counts if it would be as low for a perfect fit, or if it lasts near the best
    point so far.
    """

    def __init__(self) -> None:
        self._told = False
        self._best, self._recent = -np.inf, deque[float](maxlen=_PATIENCE)

    def too_low(self, fit: Fit, average: EnsembleAverage, nuisance: Nuisance) -> float | None:
        """The sample size to warn about, or None."""
        if self._told or fit.log_likelihood < self._best - _NEAR_BEST:
            return None
        if fit.log_likelihood > self._best + 1:
            self._best = fit.log_likelihood
            self._recent.clear()
        self._recent.append(fit.sample_size)
        if fit.sample_size >= LEAST_SAMPLE_SIZE:
            return None
        lasting = len(self._recent) == _PATIENCE and np.median(self._recent) < LEAST_SAMPLE_SIZE
        self._told = bool(lasting or average.sample_size_at_best(nuisance) < LEAST_SAMPLE_SIZE)
        return fit.sample_size if self._told else None
