"""Galaxies as points in colour and magnitude, and smooth functions on those points."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.arrays import Floats

_CENTRES = 150
_MOST_FITTED = 20_000  # galaxies
_RIDGES = np.geomspace(1e-3, 1e3, 19)


@dataclass(frozen=True, eq=False)
class ColourSpace:
    """The colours between adjacent bands and one magnitude, each of unit variance in a sample.

    Magnitudes are asinh ones (Lupton et al. 1999), which stay finite for a non-detection. A
    missing band takes the value that the others predict.

    Attributes
    ----------
    softening
        Each band's flux below which the magnitude is linear in the flux.
    mean, covariance
        Those of the sample's magnitudes.
    """

    softening: Floats
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, flux: Floats, error: Floats) -> Self:
        """From a sample's (galaxy, band) fluxes and errors, with NaN where they are missing."""
        softening = np.array([_low_error(band) for band in error.T])
        magnitudes = np.ma.masked_invalid(-np.arcsinh(flux / (2 * softening)))
        mean = magnitudes.mean(axis=0).filled(0)
        # A galaxy's other bands stand in for a missing one, as they share its brightness.
        excess = magnitudes - mean
        excess = np.where(excess.mask, excess.mean(axis=1).filled(0)[:, None], excess.data)
        covariance = excess.T @ excess / len(excess) + 1e-6 * np.eye(len(mean))
        return cls(softening, mean, covariance)

    def points(self, flux: Floats) -> Floats:
        """(galaxy, coordinate). The last coordinate is the magnitude."""
        excess = -np.arcsinh(flux / (2 * self.softening)) - self.mean
        missing = np.isnan(excess)
        incomplete = np.flatnonzero(missing.any(axis=1))
        patterns, which = np.unique(missing[incomplete], axis=0, return_inverse=True)
        for index, absent in enumerate(patterns):
            rows, known = incomplete[which.ravel() == index], ~absent
            slopes = np.linalg.solve(self.covariance[known][:, known], self.covariance[known])
            excess[rows] = excess[rows][:, known] @ slopes
        return excess @ self._axes().T

    def _axes(self) -> Floats:
        """(coordinate, band). The magnitude is that of the band which the sample is cut on.

        That is taken to be the one whose magnitudes scatter least.
        """
        bands = np.eye(len(self.mean))
        variance = np.diag(self.covariance)
        axes = np.vstack([bands[:-1] - bands[1:], bands[variance.argmin()]])
        return axes / np.sqrt(np.einsum("cb,bd,cd->c", axes, self.covariance, axes))[:, None]


def _low_error(errors: Floats) -> float:
    known = errors[errors > 0]
    return float(np.median(known)) if len(known) else 1.0


@dataclass(frozen=True, eq=False)
class SmoothFunctions:
    """The coordinates themselves, and a unit Gaussian about each of some `centres`."""

    centres: Floats

    @classmethod
    def around(cls, points: Floats, rng: np.random.Generator) -> Self:
        """With centres at random ones of the points."""
        return cls(points[rng.choice(len(points), min(_CENTRES, len(points)), replace=False)])

    def __call__(self, points: Floats) -> Floats:
        """(galaxy, function)."""
        squared = (points**2).sum(axis=1, keepdims=True) + (self.centres**2).sum(axis=1)
        squared -= 2 * points @ self.centres.T
        return np.hstack([points, np.exp(-squared / 2)])


def best_ridge(features: Floats, values: Floats) -> float:
    """The α of min |y − Xβ|² + α|β|² that predicts left-out values best. Both are centred."""
    left, singular, _ = np.linalg.svd(features, full_matrices=False)
    kept = singular**2 / (singular**2 + _RIDGES[:, None])
    fitted = (kept * (values @ left)) @ left.T
    leverage = kept @ (left**2).T + 1 / len(values)
    left_out = (values - fitted) / np.maximum(1 - leverage, 1e-6)
    return float(_RIDGES[(left_out**2).sum(axis=1).argmin()])


@dataclass(frozen=True, eq=False)
class ColourTrend:
    """How a column of a catalogue varies with colour and magnitude, by ridge regression."""

    space: ColourSpace
    functions: SmoothFunctions
    slopes: Floats

    @classmethod
    def fit(cls, flux: Floats, error: Floats, values: Floats) -> Self:
        some = slice(None, None, len(values) // _MOST_FITTED + 1)
        space = ColourSpace.of(flux[some], error[some])
        points = space.points(flux[some])
        functions = SmoothFunctions.around(points, np.random.default_rng(1))
        features = functions(points)
        features, values = features - features.mean(axis=0), values[some] - values[some].mean()
        normal = features.T @ features + best_ridge(features, values) * np.eye(features.shape[1])
        return cls(space, functions, np.linalg.solve(normal, values @ features))

    def change(self, before: Floats, after: Floats) -> Floats:
        """That of the column, when the (galaxy, band) fluxes change."""
        first, second = (self.functions(self.space.points(flux)) for flux in (before, after))
        return (second - first) @ self.slopes
