"""Ridge regression on smooth functions of colour and magnitude."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.arrays import Floats
from .colour_space import ColourSpace

_CENTRES = 300
_WIDTH = 0.6  # of the rms distance of a galaxy from the middle of colour space
_RIDGES = np.geomspace(1e-3, 1e3, 13)
_PIECE = 10_000  # galaxies


@dataclass(frozen=True, eq=False)
class SmoothFunctions:
    """The coordinates themselves, and a Gaussian about each of some `centres`."""

    centres: Floats

    @classmethod
    def around(cls, points: Floats) -> Self:
        """With centres at random ones of the points."""
        rng = np.random.default_rng(1)
        return cls(points[rng.choice(len(points), min(_CENTRES, len(points)), replace=False)])

    def __call__(self, points: Floats) -> Floats:
        """(galaxy, function)."""
        scale = _WIDTH * np.sqrt(points.shape[1])
        own, centres = points / scale, self.centres / scale
        exponent = own @ centres.T
        exponent -= (own**2).sum(axis=1, keepdims=True) / 2
        exponent -= (centres**2).sum(axis=1) / 2
        return np.hstack([points, np.exp(exponent, out=exponent)])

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
        y = y - mean
        sums, products, with_y = np.zeros(1), np.zeros(1), np.zeros(1)
        for rows, values in functions.pieces(points):
            scaled = values * np.sqrt(weight[rows, None])
            sums, products = sums + weight[rows] @ values, products + scaled.T @ scaled
            with_y = with_y + (weight * y)[rows] @ values
        centre = sums / total
        eigenvalues, axes = np.linalg.eigh(products - total * np.outer(centre, centre))

        # Along those axes, every ridge is a division.
        inverse = 1 / (np.maximum(eigenvalues, 0) + _RIDGES[:, None])
        slopes = inverse * (with_y @ axes)
        fitted, leverage = np.empty((2, len(_RIDGES), len(y)))
        for rows, values in functions.pieces(points):
            turned = ((values - centre) @ axes).T
            fitted[:, rows] = slopes @ turned
            leverage[:, rows] = np.minimum(weight[rows] * (inverse @ turned**2 + 1 / total), 0.999)
        missed = (y - fitted) / (1 - leverage)
        best = (missed**2 @ weight).argmin()
        return cls(
            functions=functions,
            points=points,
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
            predicted[rows] = values @ self.slopes
            sums += weights[:, rows] @ values
        offsets = np.outer(weights.sum(axis=1), self.centre)
        return predicted + self.mean - self.centre @ self.slopes, sums - offsets

    def sensitivity(self, target_sums: Floats, weights: Floats) -> Floats:
        """(row, galaxy): the derivative of a difference of predictions by each fitted value.

        The difference is a target's mean prediction, less the mean of `left_out` under a row of
        the `weights`. `target_sums` are those of `predict`, and all weights add up to 1.
        """
        inflated = weights / (1 - self.leverage)
        gap = target_sums - self.predict(self.points, inflated)[1]
        direction = gap @ self.inverse
        through_slopes = np.empty(weights.shape)
        for rows, values in self.functions.pieces(self.points):
            through_slopes[:, rows] = direction @ (values - self.centre).T
        through_mean = (1 - inflated.sum(axis=1, keepdims=True)) / self.weight.sum()
        return inflated - weights + self.weight * (through_slopes + through_mean)


@dataclass(frozen=True, eq=False)
class ColourTrend:
    """How a column of a catalogue varies with colour and magnitude."""

    space: ColourSpace
    regression: Regression

    @classmethod
    def fit(cls, flux: Floats, error: Floats, values: Floats) -> Self:
        some = slice(None, None, len(values) // (2 * _PIECE) + 1)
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
