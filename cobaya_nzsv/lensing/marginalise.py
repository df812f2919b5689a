"""The likelihood of shear data: for one n(z), or marginalised over many.

Each class is made once for a cosmology, and then called with nuisance parameters. All are
normalised alike: where n(z) has no scatter, each gives −χ²/2.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag, cholesky, lu_factor, lu_solve, solve_triangular
from scipy.linalg.blas import strmm

from ..core.arrays import Floats, matrix_root
from ..core.compiled import njit
from ..core.distributions import RedshiftDistributions
from .joint import LEAST_SAMPLE_SIZE, Evidence, Linear
from .prediction import Nuisance, Response
from .signal import Held

_NEAR_BEST = 10.0  # in log likelihood
_PATIENCE = 300  # evaluations
#: With more points than this for each shape of n(z), it is cheaper to work with the shapes.
_POINTS_PER_SHAPE = 2
#: A mode of n(z) is left out if its scatter gives a smaller χ² than this, or is a smaller share of
#: the largest mode's than single precision holds.
_UNSEEN_CHI2, _ROUNDING = 1e-6, 1e-6
#: Of χ², after the errors of n(z) have taken their part. Less than this is lost in rounding.
_LEAST_UNEXPLAINED = 1e-9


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

    C_n is held in the model's basis, so a nuisance step does not touch the realisations. A step
    factorises a matrix of the points or one of n(z)'s modes, whichever is cheaper.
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
        is_long = len(residual) > _POINTS_PER_SHAPE * self._covariance.shape[2]
        try:
            products, ln_det = (self._by_modes if is_long else self._by_points)(residual, slopes)
        except np.linalg.LinAlgError:  # so absurd a signal that rounding hides the data's errors
            products, ln_det = np.full((data.n_bins + 1,) * 2, np.inf), np.inf
        chi2 = data.minus_twice_ln_likelihood(products[0, 0])

        def evidence() -> Linear:
            scatter = data.whitening @ self._moved(slopes, self._shapes)
            return Linear(-data.whitening @ residual, scatter, 1)

        return Fit(
            -(float(chi2) + ln_det) / 2,
            float(products[0, 0]),
            self._mean_redshift - products[0, 1:],
            np.sqrt(np.maximum(self._variance - np.diag(products)[1:], 0)),
            evidence,
        )

    def _moved(self, slopes: list[Floats], by: Floats) -> Floats:
        """J times a (bin, shape, column) array."""
        data = self._response.model.data
        product = np.zeros((len(data.values), by.shape[2]))
        for (rows, _), slope, own in zip(data.points_by_bin, slopes, by, strict=True):
            product[rows] += slope @ own
        return product

    def _by_points(self, residual: Floats, slopes: list[Floats]) -> tuple[Floats, float]:
        """Xᵀ K⁻¹ X and ln(det K/det C), with K the widened covariance and C the data's.

        The columns of X are the residual, and the data's covariance with each mean redshift.
        """
        data = self._response.model.data
        half = self._moved(slopes, self._covariance).T.reshape(*self._shapes.shape[:2], -1)
        root = cholesky((self._moved(slopes, half) + data.covariance).T, True, True, False)
        known = np.column_stack([residual, self._moved(slopes, self._with_means)])
        solved = solve_triangular(root, known, lower=True, check_finite=False)
        return solved.T @ solved, 2 * np.log(np.diag(root) * np.diag(data.whitening)).sum()

    def _by_modes(self, residual: Floats, slopes: list[Floats]) -> tuple[Floats, float]:
        """The same by Woodbury's identity, in the few modes of each bin that the data see."""
        data = self._response.model.data
        seen_modes = map(self._seen_modes, range(data.n_bins), slopes)
        slopes, encoders = map(list, zip(*seen_modes, strict=True))
        encoder = block_diag(*encoders)
        covariance = encoder @ self._covariance.reshape(encoder.shape[1], -1) @ encoder.T
        with_means = encoder @ self._with_means.reshape(encoder.shape[1], -1)

        precisions = zip(slopes, data.precision_by_bin, strict=True)
        weighted = np.vstack([slope.T @ precision for slope, precision in precisions])
        by_bin = zip(data.points_by_bin, slopes, strict=True)
        fisher = np.hstack([weighted[:, rows] @ slope for (rows, _), slope in by_bin])
        seen = np.column_stack([weighted @ residual, fisher @ with_means])
        whitened = data.whitening @ residual
        products = np.empty((seen.shape[1],) * 2)
        products[0, 0], products[1:] = whitened @ whitened, with_means.T @ seen
        products[0, 1:] = products[1:, 0]
        factors = lu_factor(np.eye(len(fisher)) + fisher @ covariance, check_finite=False)
        explained = seen.T @ covariance @ lu_solve(factors, seen, check_finite=False)
        if products[0, 0] - explained[0, 0] < _LEAST_UNEXPLAINED * products[0, 0]:
            raise np.linalg.LinAlgError("what is left of χ² is rounding")
        return products - explained, np.log(np.abs(np.diag(factors[0]))).sum()

    def _seen_modes(self, b: int, slope: Floats) -> tuple[Floats, Floats]:
        """A bin's (point, mode) slopes, and the (mode, shape) matrix that gives those modes."""
        data = self._response.model.data
        rows, (root, inverse_root) = data.points_by_bin[b][0], self._roots[b]
        moved = slope @ root
        precision = data.precision_by_bin[b][np.arange(len(rows)), rows]
        chi2, modes = np.linalg.eigh(np.nan_to_num(moved.T * precision @ moved))
        modes = modes[:, chi2 >= min(_UNSEEN_CHI2, chi2.max())]
        return moved @ modes, modes.T @ inverse_root

    @cached_property
    def _roots(self) -> list[tuple[Floats, Floats]]:
        """For each bin, a root of its shapes' covariance, and the inverse of that."""
        n_bins, n_shapes, _ = self._covariance.shape
        blocks = self._covariance.reshape(n_bins, n_shapes, n_bins, n_shapes)
        roots = [matrix_root(blocks[b, :, b], symmetric=False) for b in range(n_bins)]
        sizes = [np.linalg.norm(root, axis=0) for root in roots]
        kept = [
            root[:, size >= _ROUNDING * size.max()] for root, size in zip(roots, sizes, strict=True)
        ]
        return [(root, (root / np.maximum((root**2).sum(axis=0), 1e-300)).T) for root in kept]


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
