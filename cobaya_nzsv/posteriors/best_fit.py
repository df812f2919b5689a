"""The posterior's peak, and the linear model of the shear around it.

Data are whitened, and parameters are in units of their prior. With J the slopes for all that is
free, n(z) included, the data scatter about the prior's prediction with the covariance K = 1 + JJᵀ.
At the peak, the mean of χ² is then the trace of K⁻¹ (Raveri & Hu 2019).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from cobaya.model import Model
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import lsq_linear

from ..cobaya_bridge.interfaces import GivesShear, outside_likelihoods, shear_terms
from ..core.arrays import Bools, Floats
from ..core.errors import InputError
from ..lensing.goodness import p_value
from .stored_chain import StoredChain

_STEP = 0.5  # of a parameter's error with the others held
_MOST_STEPS, _FIRST_DAMPING, _ENOUGH = 5, 0.3, 0.03


@dataclass(frozen=True)
class Goodness:
    n_points: int
    chi2: float
    degrees_of_freedom: float
    p_value: float


@dataclass(frozen=True, eq=False)
class BestFit:
    """The model is left at its `point`. Rows are the points of all the shear `terms`, joined.

    Attributes
    ----------
    residuals
        Prediction − data, with the best of any n(z) that the likelihood marginalises itself.
    slopes, hidden
        The columns of J for the sampled parameters, and each term's own for that n(z).
    s8_slopes
        Those of S8, for the same parameters.
    prior_root
        Takes the columns of `slopes` to the sampled parameters, in their own units.
    change
        How far the model's ln posterior is from the stored one, at the chain's best sample.
    """

    terms: list[GivesShear]
    rows: list[slice]
    point: Floats
    residuals: Floats
    slopes: Floats
    hidden: list[Floats]
    s8_slopes: Floats
    inverse: Floats
    prior_root: Floats
    change: float

    @property
    def s8_estimator(self) -> Floats:
        """How far the peak's S8 moves for a change in each whitened point."""
        return self.inverse @ self.slopes @ self.s8_slopes

    @property
    def s8_variance(self) -> float:
        """That of the prior, less what the data explain."""
        return float(self.s8_slopes @ (self.s8_slopes - self.s8_estimator @ self.slopes))

    def goodness(self, index: int) -> Goodness:
        term, rows = self.terms[index], self.rows[index]
        size, chi2 = len(term.data.values), float(np.sum(self.residuals[rows] ** 2))
        freedom = float(np.trace(self.inverse[rows, rows]))
        count, uncorrected = term.simulations, chi2
        if count and not term.data.simulations:  # its covariance has Hartlap's factor
            uncorrected = chi2 * (count - 1) / (count - size - 2)
        return Goodness(size, chi2, freedom, p_value(uncorrected, freedom, term.data, count))


def best_fit(
    model: Model, chain: StoredChain, slopes_at: Mapping[str, float] | None = None
) -> BestFit:
    """By damped Gauss–Newton steps from the chain's best sample, with the slopes found once.

    They are found there too, but with any parameters of `slopes_at` moved to those values.
    """
    terms, names = shear_terms(model), list(model.parameterization.sampled_params())
    centre, scale = np.array([[pdf.median(), pdf.std()] for pdf in model.prior.pdf]).T
    low, high = (np.array([pdf.support() for pdf in model.prior.pdf]).T - centre) / scale
    samples, best = (chain.values(names) - centre) / scale, chain.columns["minuslogpost"].argmin()
    spread = np.atleast_2d(np.cov(samples.T, aweights=chain.weights)) + 1e-10 * np.eye(len(names))
    precision = np.linalg.inv(spread)

    def at(unit: Floats) -> tuple[float, Floats]:
        """The ln posterior, and the residuals followed by S8."""
        ln_posterior = float(model.logposterior(centre + scale * unit).logpost)
        if not np.isfinite(ln_posterior):
            return -np.inf, np.empty(0)
        s8 = terms[0].current().cosmology.s8
        return ln_posterior, np.concatenate([*(term.residuals() for term in terms), [s8]])

    unit = np.clip(samples[best], low, high)
    height, values = at(unit)
    if not np.isfinite(height):
        raise InputError("the likelihood is now zero at the chain's best sample.")
    change = height + chain.columns["minuslogpost"][best]
    root = _widening([term.whitened_scatter() for term in terms])
    base, at_base = unit, values
    if slopes_at:
        given = (np.array([slopes_at.get(name, np.nan) for name in names]) - centre) / scale
        wanted = np.where((given >= low) & (given <= high), given, unit)
        if len(there := at(wanted)[1]):
            base, at_base = wanted, there
    slopes = np.zeros((len(values), len(names)))
    steps = _STEP * np.diag(np.diag(precision) ** -0.5)
    # The nuisance parameters come first, while the Boltzmann code's result is still at hand.
    cost = [len(model.sampled_dependence[name]) for name in names]
    for i in np.argsort(cost, kind="stable"):
        for sign in (1, -1):
            if len(moved := at(base + sign * steps[i])[1]):
                slopes[:, i] = sign * (moved - at_base) / steps[i, i]
                break

    is_normal = np.array([pdf.dist.name == "norm" for pdf in model.prior.pdf])
    curvature, gradient = _other_information(model, chain, samples, is_normal)
    known = curvature + np.diag(is_normal)
    design, damping = solve_triangular(root, slopes[:-1], lower=True), _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        hessian = design.T @ design + known + damping**2 * precision
        pull = design.T @ solve_triangular(root, values[:-1], lower=True) + known @ unit + gradient
        factor = np.linalg.cholesky(hessian)
        target = -solve_triangular(factor, pull, lower=True)
        move = lsq_linear(factor.T, target, (low - unit, high - unit)).x
        if -(pull + hessian @ move / 2) @ move < _ENOUGH:
            break
        if (tried := at(unit + move))[0] > height:
            unit, (height, values) = unit + move, tried
        else:
            damping *= 3

    at(unit)
    hidden = [term.whitened_scatter() for term in terms]
    root = _widening(hidden)
    # A flat prior counts as a Gaussian of its own variance.
    of_prior = np.linalg.cholesky(np.linalg.inv(np.eye(len(names)) + curvature))
    slopes = slopes @ of_prior
    ends = np.cumsum([0, *(len(term.data.values) for term in terms)])
    return BestFit(
        terms=terms,
        rows=[slice(*each) for each in pairwise(ends)],
        point=centre + scale * unit,
        residuals=np.linalg.solve(root @ root.T, values[:-1]),
        slopes=slopes[:-1],
        hidden=hidden,
        s8_slopes=slopes[-1],
        inverse=np.linalg.inv(root @ root.T + slopes[:-1] @ slopes[:-1].T),
        prior_root=scale[:, None] * of_prior,
        change=float(change),
    )


def _widening(hidden: list[Floats]) -> Floats:
    """The Cholesky factor of the whitened covariance, with the hidden n(z)'s scatter added."""
    return np.linalg.cholesky(block_diag(*(np.eye(len(s)) + s @ s.T for s in hidden)))


def _other_information(
    model: Model, chain: StoredChain, samples: Floats, is_normal: Bools
) -> tuple[Floats, Floats]:
    """A quadratic through the samples' −ln of the other likelihoods and of any further priors."""
    rest = chain.columns["minuslogprior"] - (samples[:, is_normal] ** 2).sum(axis=1) / 2
    for name in outside_likelihoods(model):
        rest = rest + chain.columns.get(f"chi2__{name}", 0) / 2
    size = samples.shape[1]
    curvature = np.zeros((size, size))
    if np.ptp(rest) < 0.01:
        return curvature, np.zeros(size)
    first, second = np.triu_indices(size)
    thin = slice(None, None, max(len(rest) // max(10 * len(first), 2000), 1))
    middle = samples.mean(axis=0)
    offsets = samples[thin] - middle
    powers = np.column_stack(
        [offsets[:, first] * offsets[:, second], offsets, np.ones(len(offsets))]
    )
    fitted = np.linalg.lstsq(powers, rest[thin])[0]
    curvature[first, second] = fitted[: len(first)]
    values, vectors = np.linalg.eigh(curvature + curvature.T)
    curvature = (vectors * np.maximum(values, 0)) @ vectors.T
    return curvature, fitted[len(first) : -1] - curvature @ middle
