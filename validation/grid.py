"""A Cobaya model's posterior by brute force, on a grid that closes in on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from inspect import getfullargspec
from typing import Any

import numpy as np
from cobaya.model import Model
from scipy.ndimage import maximum_filter1d
from scipy.special import logsumexp, ndtr, ndtri, softmax

from cobaya_nzsv.cobaya_bridge.interfaces import outside_likelihoods, shear_terms
from cobaya_nzsv.core.arrays import Floats, middles

#: Cells along an axis in each pass, as shares of those in the last.
_PASSES = 0.4, 0.4, 0.5, 1
#: The last pass is repeated, up to so often, while one cell has this share of a marginal.
_MOST_REPEATS, _UNRESOLVED = 4, 0.4


@dataclass(frozen=True)
class Summary:
    means: Floats
    errors: Floats
    ln_evidence: float

    @classmethod
    def of(cls, rows: Floats, weights: Floats, ln_evidence: float) -> "Summary":
        means = np.average(rows, axis=0, weights=weights)
        errors = np.sqrt(np.average((rows - means) ** 2, axis=0, weights=weights))
        return cls(means, errors, ln_evidence)

    def offsets_from(self, true: "Summary") -> Floats:
        """The largest of a mean in σ, the largest of an error as a share, and that of ln Z."""
        of_means = np.abs(self.means - true.means) / true.errors
        of_errors = np.abs(self.errors / true.errors - 1)
        return np.array([of_means.max(), of_errors.max(), abs(self.ln_evidence - true.ln_evidence)])


def on_a_grid(model: Model, cells: int, *, at_once: int = 0, wall: float | None = None) -> Summary:
    """Each axis is a unit normal under the prior, and its cells follow the last pass's marginal.

    The last `at_once` parameters are given to the shear as arrays. That needs a single n(z), and
    lambdas that take arrays. It is compared with the model's own value at each pass's peak.
    A `wall` is a value of the first parameter at which the posterior jumps, so no cell may span it.
    """
    edges = [np.linspace(-5, 5, int(_PASSES[0] * cells) + 1)] * model.prior.d()
    for number, share in enumerate([*_PASSES[1:], *[1] * (_MOST_REPEATS + 1)], 1):
        if wall is not None:
            edges[0] = np.union1d(edges[0], ndtri(model.prior.pdf[0].cdf(wall)))
        axes = [pdf.ppf(ndtr(middles(e))) for pdf, e in zip(model.prior.pdf, edges, strict=True)]
        rows = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        ln_likelihood = _ln_likelihoods(model, rows, axes, at_once)
        peak = ln_likelihood.argmax()
        assert abs(ln_likelihood[peak] - _ln_likelihood(model, rows[peak])) < 0.01
        ln_mass = ln_likelihood.reshape([len(axis) for axis in axes])
        ln_mass = ln_mass + sum(np.ix_(*(np.log(np.diff(ndtr(e))) for e in edges)))
        largest = max(_marginal(ln_mass, axis).max() for axis in range(ln_mass.ndim))
        if number >= len(_PASSES) and largest < _UNRESOLVED:
            break
        edges = [_refined(e, ln_mass, i, int(share * cells)) for i, e in enumerate(edges)]
    return Summary.of(rows, softmax(ln_mass).ravel(), float(logsumexp(ln_mass)))


def _marginal(ln_mass: Floats, axis: int) -> Floats:
    return softmax(ln_mass).sum(axis=tuple(set(range(ln_mass.ndim)) - {axis}))


def _refined(edges: Floats, ln_mass: Floats, axis: int, cells: int) -> Floats:
    """Dense where the marginal's cube root is, or a neighbour's. A sixth stay spread evenly."""
    density = maximum_filter1d((_marginal(ln_mass, axis) / np.diff(edges)) ** (1 / 3), 3)
    shares = 5 * density * np.diff(edges) / (density @ np.diff(edges)) + np.diff(edges) / 10
    return np.interp(np.linspace(0, 6, cells + 1), np.append(0, np.cumsum(shares)), edges)


def _ln_likelihood(model: Model, row: Floats) -> float:
    """With the external priors."""
    result = model.logposterior(row, return_derived=False)
    return result.logpost - result.logpriors[0] if np.isfinite(result.logpost) else -np.inf


def _ln_likelihoods(model: Model, rows: Floats, axes: list[Floats], at_once: int) -> Floats:
    if not at_once:
        return np.array([_ln_likelihood(model, row) for row in rows])
    (term,), found = shear_terms(model), []
    names, size = (
        list(model.parameterization.sampled_params()),
        np.prod([len(a) for a in axes[-at_once:]]),
    )
    for block in rows.reshape(-1, size, len(axes)):
        model.loglike(block[0], return_derived=False)
        inputs, predictor = model.parameterization.to_input(block[0]), term.predictor()
        for part in np.array_split(block, 1 + size // 500):
            inputs |= dict(zip(names[-at_once:], part.T[-at_once:], strict=True))
            residuals = term.data.whitening @ (predictor(inputs) - term.data.values[:, None])
            found.append(-(residuals**2).sum(axis=0) / 2)
    columns = dict(zip(names, rows.T, strict=True))
    functions = [each.logp for each in model.prior.external.values()]
    functions += [model.likelihood[name].external_function for name in outside_likelihoods(model)]
    return np.concatenate(found) + sum(_called(function, columns) for function in functions)


def _called(function: Any, columns: Mapping[str, Floats]) -> Floats:
    return function(*(columns[name] for name in getfullargspec(function).args))
