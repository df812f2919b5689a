"""Ridge regression on smooth functions of colour and magnitude."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.arrays import Floats, Ints, sums_by
from .colour_space import ColourSpace

_CENTRES = 300
_WIDTH = 0.6  # of the rms distance of a galaxy from the middle of colour space
_RIDGES = np.geomspace(1e-3, 1e3, 13)
_PIECE, _MOST_IN_TREND = 2000, 20_000  # galaxies
_LEAST_EXPONENT = -30.0  # smaller numbers would underflow in products, which is slow


def _single(values: Floats) -> Floats:
    return values.astype(np.float32)


@dataclass(frozen=True, eq=False)
class SmoothFunctions:
    """The coordinates themselves, and a Gaussian about each of some `centres`."""

    centres: Floats
    width: float = _WIDTH

    @classmethod
    def around(cls, points: Floats) -> Self:
        """With centres at random ones of the points."""
        rng = np.random.default_rng(1)
        return cls(points[rng.choice(len(points), min(_CENTRES, len(points)), replace=False)])

    def __call__(self, points: Floats) -> Floats:
        """(galaxy, function), in single precision, which is three times as fast."""
        dimensions = points.shape[1]
        scale = self.width * np.sqrt(dimensions)
        own, centres = points / scale, self.centres / scale
        # −|x − c|²/2 is one product of matrices. Its first columns make room for the coordinates.
        left = np.column_stack([own, (own**2).sum(axis=1), np.ones(len(own))])
        right = np.vstack([centres.T, np.full(len(centres), -0.5), -(centres**2).sum(axis=1) / 2])
        values = _single(left) @ _single(np.pad(right, ((0, 0), (dimensions, 0))))
        np.exp(np.maximum(values, _LEAST_EXPONENT, out=values), out=values)
        values[:, :dimensions] = points
        return values

    def pieces(self, points: Floats) -> Iterator[tuple[slice, Floats]]:
        """The same for a few galaxies at a time, which bounds the memory."""
        for start in range(0, len(points), _PIECE):
            rows = slice(start, start + _PIECE)
            yield rows, self(points[rows])


@dataclass(frozen=True, eq=False)
class Regression:
    """The β of min Σ w (y − φ·β)² + α|β|², for the α that predicts left-out values best.

    Attributes
    ----------
    centre, mean
        The means of the functions φ and of the values y, about which they are taken.
    inverse
        (Σ w φφ + α)⁻¹.
    leverage, left_out
        For each fitted galaxy, its own share in its prediction, and the prediction without it.
    """

    functions: SmoothFunctions
    points: Floats
    y: Floats
    weight: Floats
    centre: Floats
    mean: float
    inverse: Floats
    slopes: Floats
    leverage: Floats
    left_out: Floats

    @classmethod
    def fit(cls, functions: SmoothFunctions, points: Floats, y: Floats, weight: Floats) -> Self:
        total, mean = weight.sum(), float(np.average(y, weights=weight))
        y, root = y - mean, np.sqrt(weight)
        sums, products, with_y = np.zeros(1), np.zeros(1), np.zeros(1)
        for rows, values in functions.pieces(points):
            scaled = values * root[rows, None]
            sums, products = sums + root[rows] @ scaled, products + scaled.T @ scaled
            with_y = with_y + (root[rows] * y[rows]) @ scaled
        centre = sums / total
        eigenvalues, axes = np.linalg.eigh(products - total * np.outer(centre, centre))

        # Along those axes, every ridge is a division.
        inverse = 1 / (np.maximum(eigenvalues, 0) + _RIDGES[:, None])
        slopes = inverse * (with_y @ axes)
        fitted, leverage = np.empty((2, len(_RIDGES), len(y)))
        for rows, values in functions.pieces(points):
            turned = ((values - _single(centre)) @ _single(axes)).T
            fitted[:, rows] = _single(slopes) @ turned
            leverage[:, rows] = _single(inverse) @ turned**2
        leverage = np.minimum(weight * (leverage + 1 / total), 0.999)
        missed = (y - fitted) / (1 - leverage)
        best = (missed**2 @ weight).argmin()
        return cls(
            functions=functions,
            points=points,
            y=y + mean,
            weight=weight,
            centre=centre,
            mean=mean,
            inverse=(axes * inverse[best]) @ axes.T,
            slopes=axes @ slopes[best],
            leverage=leverage[best],
            left_out=mean + y - missed[best],
        )

    def predict(self, points: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The value at each point, and the functions' sums under each row of the `weights`."""
        predicted, sums = np.empty(len(points)), np.zeros((len(weights), len(self.centre)))
        for rows, values in self.functions.pieces(points):
            predicted[rows] = values @ _single(self.slopes)
            sums += _single(weights[:, rows]) @ values
        offsets = np.outer(weights.sum(axis=1), self.centre)
        return predicted + self.mean - self.centre @ self.slopes, sums - offsets

    def left_out_at(self, copies: Floats, owner: Ints) -> "LeftOut":
        """For the fitted galaxies, and then for `copies` of some of them at other points."""
        predicted, share = np.empty((2, len(copies)))
        centre, inverse = _single(self.centre), _single(self.inverse)
        for rows, values in self.functions.pieces(copies):
            values -= centre
            of_owner = (self.functions(self.points[owner[rows]]) - centre) @ inverse
            predicted[rows] = self.mean + values @ _single(self.slopes)
            share[rows] = (values * of_owner).sum(axis=1) + 1 / self.weight.sum()
        share *= self.weight[owner]
        values = predicted - share * (self.y - self.left_out)[owner]
        return LeftOut(
            regression=self,
            points=np.vstack([self.points, copies]),
            owner=np.append(np.arange(len(self.y)), owner),
            values=np.append(self.left_out, values),
            share=np.append(self.leverage, share),
        )


@dataclass(frozen=True, eq=False)
class LeftOut:
    """The `values` that are predicted at some `points`, each without its `owner` galaxy.

    `share` is the one that the owner's value has in the whole regression's prediction there.
    """

    regression: Regression
    points: Floats
    owner: Ints
    values: Floats
    share: Floats

    def sensitivity(self, target_sums: Floats, weights: Floats) -> Floats:
        """(row, galaxy): the derivative of a difference of predictions by each fitted value.

        The difference is a target's mean prediction, less the mean of the `values` under a row of
        the `weights`. `target_sums` are those of `predict`, and all weights add up to 1.
        """
        fit = self.regression
        taken_out = np.array([sums_by(self.owner, row * self.share) for row in weights])
        taken_out /= 1 - fit.leverage
        inflated = weights.copy()
        inflated[:, : len(fit.y)] += taken_out
        direction = (target_sums - fit.predict(self.points, inflated)[1]) @ fit.inverse
        through_slopes = np.empty(taken_out.shape)
        for rows, values in fit.functions.pieces(fit.points):
            through_slopes[:, rows] = _single(direction) @ (values - _single(fit.centre)).T
        through_mean = (1 - inflated.sum(axis=1, keepdims=True)) / fit.weight.sum()
        return taken_out + fit.weight * (through_slopes + through_mean)


@dataclass(frozen=True, eq=False)
class ColourTrend:
    """How a column of a catalogue varies with colour and magnitude."""

    space: ColourSpace
    regression: Regression

    @classmethod
    def fit(cls, flux: Floats, error: Floats, values: Floats) -> Self:
        some = slice(None, None, len(values) // _MOST_IN_TREND + 1)
        space = ColourSpace.of(flux[some], error[some])
        points = space.points(flux[some])
        functions = SmoothFunctions.around(points)
        return cls(space, Regression.fit(functions, points, values[some], np.ones(len(points))))

    def change(self, before: Floats, after: Floats) -> Floats:
        """That of the column, when the (galaxy, band) fluxes change."""
        no_sums = np.empty((0, len(before)))
        first, second = (
            self.regression.predict(self.space.points(flux), no_sums)[0] for flux in (before, after)
        )
        return second - first
