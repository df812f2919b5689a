"""A likelihood for many points at once, with the nearly linear parameters integrated out.

A term's prediction at a cosmology c, for its other nuisance parameters a, is

    Σ_k φ_k(a) × prediction(c, a_k),

where the a_k are a few anchors (empirical interpolation; Barrault et al. 2004). Both factors are
interpolated. The linear parameters, and any n(z) that the likelihood marginalises itself, widen the
covariance by their slopes at one point. Reweighting by the full model mends what that misses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import comb
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.linalg import block_diag, qr, solve_triangular

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..cosmology.emulator import Box, axis_scales
from .full_model import FullModel
from .roles import USE_MCMC, Roles

#: Runs a function of some rows on all the cores, and joins the lists that it returns.
Spread = Callable[[Callable[[Any], list[Any]], Any], list[Any]]
_NEGLIGIBLE = 0.004  # an rms change of the whitened prediction
_MOST_ANCHORS, _MOST_DIRECTIONS = 60, 40
_CURVED = 0.3  # a whitened second difference over ±1σ, above which a parameter is not linear


class _Interpolator:
    """Quintic splines, on axes that are scaled by the points' spread and the values' curvature."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self._constant, self._scale = values[0], points.std(axis=0) + 1e-300
        size, n_axes = points.shape
        if n_axes:
            levelled = values / np.sqrt(1 + (values**2).mean(axis=0))  # so that no column rules
            self._scale /= axis_scales(points / self._scale, levelled) ** 1.5
            degree = max(n for n in (2, 3, 4) if n == 2 or 2.5 * comb(n_axes + n, n) < size)
            self._splines = RBFInterpolator(
                points / self._scale, values, kernel="quintic", degree=degree, smoothing=1e-8
            )

    def __call__(self, points: Floats) -> Floats:
        if not points.shape[1]:
            return np.tile(self._constant, (len(points), 1))
        return self._splines(points / self._scale)


@dataclass(frozen=True, eq=False)
class LinearPart:
    """`whitening` takes residuals to unit noise once the `columns` are integrated out."""

    columns: Ints
    data: Floats
    whitening: Floats
    slopes: Floats

    @classmethod
    def at(cls, row: Floats, roles: Roles, model: FullModel, spread: Spread) -> "LinearPart":
        steps = np.eye(len(row))[roles.normal] * roles.deviation
        centre = row.copy()
        centre[roles.normal] = roles.mean[roles.normal]
        moved = np.vstack([centre, centre + steps, centre - steps])
        middle, *others = spread(model.predictions, moved)
        up, down = np.reshape(others, (2, len(steps), len(middle)))
        is_linear = np.linalg.norm(up + down - 2 * middle, axis=1) < _CURVED
        ((data, hidden),) = spread(model.constants, centre[None])
        slopes = (up - down)[is_linear].T / 2
        scatter = np.hstack([slopes, block_diag(*hidden)])
        root = np.linalg.cholesky(np.eye(len(data)) + scatter @ scatter.T)
        whitening = solve_triangular(root, np.eye(len(data)), lower=True)
        return cls(roles.normal[is_linear], data, whitening, whitening @ slopes)


class Surrogate:
    """It is fitted at some `cosmologies` and `nuisances`, which are whole rows of parameters."""

    def __init__(
        self,
        roles: Roles,
        box: Box,
        model: FullModel,
        spread: Spread,
        centre: Floats,
        cosmologies: Floats,
        nuisances: Floats,
    ) -> None:
        self._roles, self._box = roles, box
        self._linear = linear = LinearPart.at(centre, roles, model, spread)
        #: The parameters that are left to sample.
        self.columns = np.setdiff1d(np.arange(len(centre)), linear.columns)
        self._own = tuple(np.setdiff1d(each, linear.columns) for each in roles.of_terms)
        centre = centre.copy()
        centre[linear.columns] = roles.mean[linear.columns]

        at_centre = spread(partial(_at_one_cosmology, model, self._own, centre), nuisances)
        self._weights, anchors = [], []
        for columns, predictions in zip(self._own, zip(*at_centre, strict=True), strict=True):
            chosen, weights = _anchors(np.array(predictions))
            self._weights.append(_Interpolator(nuisances[:, columns], weights))
            anchors.append(np.vstack([nuisances[chosen], centre])[:, columns])

        rows = np.tile(centre, (len(cosmologies), 1))
        rows[:, roles.cosmology] = cosmologies[:, roles.cosmology]
        found = spread(partial(model.at_nuisances, self._own, anchors), rows)
        worked = [each is not None for each in found]
        if sum(worked) < 1.5 * comb(len(roles.cosmology) + 2, 2):
            raise InputError(f"the likelihood is zero at most of the prior. {USE_MCMC}")
        self._fit_cosmologies(rows[worked][:, roles.cosmology], [each for each in found if each])

    def _fit_cosmologies(self, points: Floats, found: list[tuple[float, list[Floats]]]) -> None:
        by_term = [np.array(each) for each in zip(*(own for _, own in found), strict=True)]
        ends = np.cumsum([each.shape[2] for each in by_term])[:-1]
        blocks = np.split(self._linear.whitening, ends, axis=1)
        # The size of the signal varies by orders of magnitude, so it is interpolated apart.
        size = np.sqrt(sum((each[:, -1] ** 2).sum(axis=1) for each in by_term))
        shapes = [each[:, :-1] @ block.T for each, block in zip(by_term, blocks, strict=True)]
        shapes = np.concatenate(shapes, axis=1) * (np.median(size) / size)[:, None, None]
        data = self._linear.whitening @ self._linear.data
        # Anchors lie at the prior's ends. Unscaled, the wildest would fill the basis.
        vectors = shapes.reshape(-1, len(data))
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors = vectors * np.minimum(np.linalg.norm(data) / lengths, 1)
        moments = vectors.T @ vectors / len(vectors) + np.outer(data, data)
        variances, directions = np.linalg.eigh(moments)
        self._basis = directions[:, variances > _NEGLIGIBLE**2][:, -_MOST_DIRECTIONS:]
        self._data = data @ self._basis
        values = (shapes @ self._basis).reshape(len(points), -1)
        values = np.column_stack([np.log(size / np.median(size)), values])
        self._shapes = _Interpolator(self._box.to_unit(points), values)
        # Not in the logarithm, so that a Gaussian prior is met exactly.
        outside = np.array([[ln_likelihood] for ln_likelihood, _ in found])
        self._outside_axes = points.shape[1] if outside.any() else 0
        self._outside = _Interpolator(points[:, : self._outside_axes], outside)

    def _residuals(self, rows: Floats) -> Floats:
        values = self._shapes(self._box.to_unit(rows[:, self._roles.cosmology]))
        shapes = values[:, 1:].reshape(len(rows), -1, len(self._data))
        weights = [of(rows[:, own]) for of, own in zip(self._weights, self._own, strict=True)]
        prediction = (np.hstack(weights)[:, None] @ shapes)[:, 0]
        return np.exp(values[:, :1]) * prediction - self._data

    def ln_likelihood(self, rows: Floats) -> Floats:
        """Up to a constant. The linear parameters of the `rows` are ignored."""
        outside = self._outside(rows[:, self._roles.cosmology[: self._outside_axes]])[:, 0]
        return outside - (self._residuals(rows) ** 2).sum(axis=1) / 2

    def completed(self, rows: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """With the linear parameters drawn. Also the logarithm of their prior over that draw's."""
        linear, roles = self._linear, self._roles
        mean = -self._residuals(rows) @ self._basis.T @ linear.slopes
        root = np.linalg.cholesky(np.eye(mean.shape[1]) - linear.slopes.T @ linear.slopes)
        noise = rng.standard_normal(mean.shape)
        normals, rows = mean + noise @ root.T, rows.copy()
        rows[:, linear.columns] = (
            roles.mean[linear.columns] + normals * roles.deviation[linear.columns]
        )
        return rows, (noise**2 - normals**2).sum(axis=1) / 2 + np.log(np.diag(root)).sum()


def _at_one_cosmology(
    model: FullModel, columns: tuple[Ints, ...], centre: Floats, nuisances: Floats
) -> list[tuple[Floats, ...]]:
    (found,) = model.at_nuisances(columns, [nuisances[:, own] for own in columns], centre[None])
    if found is None:
        raise InputError(
            f"the likelihood is zero at the reference point. Change 'ref'. Or: {USE_MCMC}"
        )
    return list(zip(*found[1], strict=True))


def _anchors(predictions: Floats) -> tuple[Ints, Floats]:
    """The rows of which all the others are sums, and each row's weights in its sum."""
    vectors, singular, _ = np.linalg.svd(predictions, full_matrices=False)
    count = int(np.clip(np.sum(singular > _NEGLIGIBLE * np.sqrt(len(vectors))), 1, _MOST_ANCHORS))
    chosen = qr(vectors[:, :count].T, mode="r", pivoting=True)[1][:count]
    return chosen, vectors[:, :count] @ np.linalg.inv(vectors[chosen, :count])
