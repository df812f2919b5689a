"""Interpolating many smooth functions of a few parameters, with one Gaussian process for all.

Each is a polynomial plus a process with Matérn's kernel of order 7/2. The kernel's length along
each axis, and the noise of the values, are those of the greatest restricted likelihood. So points
may crowd where a posterior lies, and their noise is not taken for a slope.
"""

from math import comb

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ..core.arrays import Bools, Floats, Ints

#: The least, first and greatest length, for points that fill the unit box.
_LENGTHS = 0.02, 1.5, 100.0
#: The same for the noise's variance over the process's. Less would be lost in rounding.
_NOISES = 1e-12, 1e-7, 0.1
_MOST_POINTS_FITTED, _MOST_COMPONENTS, _MOST_STEPS = 300, 20, 30
#: The polynomial is a quadratic if there are so many points for each of its coefficients.
_POINTS_PER_TERM = 2


def fitted_kernel(points: Floats, values: Floats) -> Floats:
    """The length along each axis and, last, the noise. `values` has a row for each point."""
    rows, axes = _informative(points, values)
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_POINTS_FITTED).astype(int))]
    points, kernel = points[rows][:, axes], np.append(np.full(len(axes), _LENGTHS[1]), _NOISES[1])
    free = null_space(_terms(points, _degree(points)).T)
    if not (rest := free.T @ (values[rows] - values[0])).any():
        return kernel
    least, first, most = np.log([*[_LENGTHS] * points.shape[1], _NOISES]).T
    variances, patterns = np.linalg.eigh(rest @ rest.T / np.abs(rest).max() ** 2)
    components = (patterns * np.sqrt(np.maximum(variances, 0)))[:, -_MOST_COMPONENTS:]
    squares = (points[:, None] - points) ** 2
    found = minimize(
        _minus_ln_likelihood,
        first,
        args=(squares, free, components),
        jac=True,
        bounds=list(zip(least, most, strict=True)),
        options={"maxiter": _MOST_STEPS, "ftol": 1e-4},
    )
    kernel[np.append(axes, True)] = np.exp(found.x)
    return kernel


class GaussianProcess:
    """The mean of the process, given `values` at some `points` and a `fitted_kernel`."""

    def __init__(self, points: Floats, values: Floats, kernel: Floats) -> None:
        rows, self._axes = _informative(points, values)
        points, values = points[rows][:, self._axes], values[rows]
        self._lengths, self._points, self._degree = kernel[:-1][self._axes], points, _degree(points)
        terms = _terms(points, self._degree)
        free = null_space(terms.T)
        covariance = self._correlations(points) + kernel[-1] * np.eye(len(points))
        self._offset = values.mean(axis=0)
        values = values - self._offset
        weights = free @ np.linalg.solve(free.T @ covariance @ free, free.T @ values)
        polynomial = np.linalg.pinv(terms) @ (values - covariance @ weights)
        self._coefficients = np.vstack([weights, polynomial])

    def __call__(self, points: Floats) -> Floats:
        points = points[:, self._axes]
        features = np.hstack([self._correlations(points), _terms(points, self._degree)])
        return features @ self._coefficients + self._offset

    def _correlations(self, points: Floats) -> Floats:
        return _matern(cdist(points / self._lengths, self._points / self._lengths))


def _informative(points: Floats, values: Floats) -> tuple[Ints, Bools]:
    """The rows with distinct values, and the axes that those values depend on.

    Distances, for one, do not depend on n_s. Their repeats would look like a perfect fit.
    """
    firsts: dict[bytes, int] = {}
    first = np.array([firsts.setdefault(row.tobytes(), i) for i, row in enumerate(values)])
    return np.unique(first), (points == points[first]).all(axis=0)


def _matern(r: Floats) -> Floats:
    return (1 + r * (1 + r * (2 / 5 + r / 15))) * np.exp(-r)


def _degree(points: Floats) -> int:
    size, n_axes = points.shape
    return 2 if size >= _POINTS_PER_TERM * comb(n_axes + 2, 2) else 1


def _terms(points: Floats, degree: int) -> Floats:
    """(point, term) of a polynomial of degree 1 or 2."""
    linear = np.column_stack([np.ones(len(points)), points - 0.5])
    if degree == 1:
        return linear
    first, second = np.triu_indices(linear.shape[1])
    return linear[:, first] * linear[:, second]


def _minus_ln_likelihood(
    ln_kernel: Floats, squares: Floats, free: Floats, values: Floats
) -> tuple[float, Floats]:
    """With its gradient. `free` spans what no polynomial fits, and `values` are in that basis."""
    inverse_squares, noise, size = np.exp(-2 * ln_kernel[:-1]), np.exp(ln_kernel[-1]), len(values)
    r = np.sqrt(squares @ inverse_squares)
    factor = cho_factor(free.T @ _matern(r) @ free + noise * np.eye(size), lower=True)
    solved = cho_solve(factor, values)
    misfit = np.sum(values * solved)
    by_covariance = (cho_solve(factor, np.eye(size)) - size / misfit * solved @ solved.T) / 2
    slope_over_r = (3 + r * (3 + r)) * np.exp(-r) / 15
    by_lengths = np.tensordot(free @ by_covariance @ free.T * slope_over_r, squares)
    gradient = np.append(by_lengths * inverse_squares, noise * np.trace(by_covariance))
    return size / 2 * np.log(misfit) + np.log(np.diag(factor[0])).sum(), gradient
