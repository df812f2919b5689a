"""The likelihood of shear data: for one n(z), or marginalised over many.

Each class is made once for a cosmology, and then called with nuisance parameters. All are
normalised alike: where n(z) has no scatter, each gives −χ²/2.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import strmm

from ..core.arrays import Floats
from ..core.compiled import njit
from ..core.distributions import RedshiftDistributions
from .joint import LEAST_SAMPLE_SIZE, Evidence, Linear
from .prediction import Nuisance, Response
from .signal import Held

_NEAR_BEST = 10.0  # in log likelihood
_PATIENCE = 300  # evaluations


@dataclass(frozen=True, eq=False)
class Fit:
    """The likelihood at one point, and what the data say there of each bin's mean redshift.

    `chi2` is the goodness of fit, with no determinant. `sample_size` is the effective number of
    realisations, (Σ L)²/Σ L².
    """

    log_likelihood: float
    chi2: float
    mean_redshift: Floats
    mean_redshift_error: Floats
    evidence: Callable[[], Evidence]
    sample_size: float = 1.0


def _deviations(response: Response, ensemble: RedshiftDistributions) -> tuple[Floats, Floats]:
    """The mean density, and the rest as (bin, shape, realisation) in the model's basis."""
    mean, rest = _centred(np.ascontiguousarray(ensemble.density.transpose(1, 2, 0)))
    return mean, response.model.nodes.basis.T.astype(np.float32) @ rest


@njit(cache=True, fastmath=True)
def _centred(columns: Floats) -> tuple[Floats, Any]:
    mean, rest = np.empty(columns.shape[:2]), np.empty(columns.shape, np.float32)
    for b, z in np.ndindex(mean.shape):
        row, out = columns[b, z], rest[b, z]
        mean[b, z] = centre = row.mean()
        for r in range(len(row)):
            change = row[r] - centre
            out[r] = change if abs(change) > 1e-12 else 0  # tiny products would be slow
    return mean, rest


def _sample_size(chi2: Floats) -> float:
    weights = np.exp((chi2.min() - chi2) / 2)
    return float(weights.sum() ** 2 / (weights @ weights))


class EnsembleAverage:
    """The mean of the likelihood over realisations, of which there may be just one."""

    def __init__(self, response: Response, nz: RedshiftDistributions) -> None:
        self._response, self._held = response, Held()
        self.density, self._shapes = nz.density, None
        if nz.density.ndim == 3:
            self.density, self._shapes = _deviations(response, nz)
        self._mean_redshifts = np.atleast_2d(nz.mean_redshift)

    def residuals(self, nuisance: Nuisance) -> Floats:
        """(point, realisation), in units in which the data's covariance is the identity."""
        data, signal = self._response.model.data, self._response.signal(nuisance)
        central = signal.predict(self.density) - data.values[:, None]
        if self._shapes is None:
            return data.whitening @ central
        changes = signal.changes(self.density, self._shapes, self._held)
        whitening = data.whitening.T.astype(np.float32)
        whitened = strmm(1.0, whitening, changes.T, side=1, overwrite_b=1).T
        return data.whitening @ central + whitened

    def __call__(self, nuisance: Nuisance) -> Fit:
        residuals = self.residuals(nuisance)
        data = self._response.model.data
        squares = np.einsum("pr,pr->r", residuals, residuals)
        chi2 = data.minus_twice_ln_likelihood(squares)
        weights = np.exp((chi2.min() - chi2) / 2)
        total = weights.sum()
        mean = weights @ self._mean_redshifts / total
        error = np.sqrt(weights @ (self._mean_redshifts - mean) ** 2 / total)
        log_likelihood = np.log(total / len(chi2)) - chi2.min() / 2
        goodness = float(weights @ squares / total)
        return Fit(log_likelihood, goodness, mean, error, lambda: -chi2 / 2, _sample_size(chi2))

    def sample_size_at_best(self, nuisance: Nuisance) -> float:
        """The effective sample size if the data were the ensemble's own mean prediction."""
        residuals = self.residuals(nuisance)
        return _sample_size(((residuals - residuals.mean(axis=1, keepdims=True)) ** 2).sum(axis=0))


class Analytic:
    """A Gaussian with J·C_n·Jᵀ added to the covariance, its determinant included.

    C_n is held in the model's basis, so a nuisance step does not touch the realisations.
    """

    def __init__(self, response: Response, ensemble: RedshiftDistributions) -> None:
        self._response, size = response, len(ensemble.density)
        self.density, shapes = _deviations(response, ensemble)
        means = ensemble.mean_redshift
        self._mean_redshift, self._variance = means.mean(axis=0), means.var(axis=0)
        self._shapes = np.multiply(shapes, size**-0.5, dtype=float)
        flat = self._shapes.reshape(-1, size)
        self._covariance = (flat @ flat.T).reshape(*shapes.shape[:2], -1)
        self._with_means = self._shapes @ ((means - self._mean_redshift) * size**-0.5)

    def __call__(self, nuisance: Nuisance) -> Fit:
        data, signal = self._response.model.data, self._response.signal(nuisance)
        residual = signal.predict(self.density)[:, 0] - data.values
        slopes = signal.slopes(self.density)

        def moved(by: Floats) -> Floats:
            """J times a (bin, shape, column) array."""
            product = np.zeros((len(residual), by.shape[2]))
            for (rows, _), slope, own in zip(data.points_by_bin, slopes, by, strict=True):
                product[rows] += slope @ own
            return product

        half = moved(self._covariance).T.reshape(*self._shapes.shape[:2], -1)
        root = cholesky((moved(half) + data.covariance).T, True, True, False)
        known = np.column_stack([residual, moved(self._with_means)])
        solved = solve_triangular(root, known, lower=True, check_finite=False)
        goodness = solved[:, 0] @ solved[:, 0]
        chi2 = data.minus_twice_ln_likelihood(goodness)
        return Fit(
            -chi2 / 2 - np.log(np.diag(root) * np.diag(data.whitening)).sum(),
            float(goodness),
            self._mean_redshift - solved[:, 0] @ solved[:, 1:],
            np.sqrt(np.maximum(self._variance - (solved[:, 1:] ** 2).sum(axis=0), 0)),
            lambda: Linear(-data.whitening @ residual, data.whitening @ moved(self._shapes), 1),
        )


@dataclass(frozen=True)
class Marginalisation:
    """A way to treat the errors of n(z), and what it needs.

    Attributes
    ----------
    needs_ensemble, needs_sampled_nz
        Realisations at each cosmology, or one n(z) at each step. With neither, n(z) is fixed.
    has_sample_size
        It averages over the realisations, of which too few may fit.
    widens_covariance
        It adds the errors to its own data's, so another likelihood cannot share them.
    """

    name: str
    method: type[EnsembleAverage | Analytic]
    needs_ensemble: bool = False
    needs_sampled_nz: bool = False
    has_sample_size: bool = False
    widens_covariance: bool = False

    @property
    def holds_nz_fixed(self) -> bool:
        return not (self.needs_ensemble or self.needs_sampled_nz)


DEFAULT_MARGINALISATION = "ensemble"
MARGINALISATIONS = {
    each.name: each
    for each in (
        Marginalisation("ensemble", EnsembleAverage, needs_ensemble=True, has_sample_size=True),
        Marginalisation("analytic", Analytic, needs_ensemble=True, widens_covariance=True),
        Marginalisation("sampled", EnsembleAverage, needs_sampled_nz=True),
        Marginalisation("none", EnsembleAverage),
    )
}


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
