"""Galaxies as points in colour and magnitude."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.arrays import Floats

_FURTHEST = 8.0  # standard deviations: a faulty flux must not steer a fit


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
    main_band
        That of the one magnitude. It is meant to be the band that the sample is cut on: of those
        that detect about the most galaxies, the one whose magnitudes scatter least.
    """

    softening: Floats
    mean: Floats
    covariance: Floats
    main_band: int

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
        detected = np.mean(flux > 5 * softening, axis=0)
        variance = np.where(detected >= 0.9 * detected.max(), np.diag(covariance), np.inf)
        return cls(softening, mean, covariance, int(variance.argmin()))

    def points(self, flux: Floats) -> Floats:
        """(galaxy, coordinate). The first coordinate is the magnitude."""
        excess = -np.arcsinh(flux / (2 * self.softening)) - self.mean
        missing = np.isnan(excess)
        incomplete = np.flatnonzero(missing.any(axis=1))
        patterns, which = np.unique(missing[incomplete], axis=0, return_inverse=True)
        for index, absent in enumerate(patterns):
            rows, known = incomplete[which.ravel() == index], ~absent
            slopes = np.linalg.solve(self.covariance[known][:, known], self.covariance[known])
            excess[rows] = excess[rows][:, known] @ slopes
        return np.clip(excess @ self._axes().T, -_FURTHEST, _FURTHEST)

    def bands_of(self, coordinate: int) -> tuple[int, ...]:
        """The magnitude's band, or a colour's two."""
        return (coordinate - 1, coordinate) if coordinate else (self.main_band,)

    def in_magnitudes(self, values: Floats, coordinate: int) -> Floats:
        """One coordinate of some points, as −2.5 log₁₀ of a flux or of a ratio of two."""
        axis = self._axes()[coordinate]
        ln_inverse_flux = values + axis @ (self.mean - np.log(self.softening))
        return 2.5 / np.log(10) * ln_inverse_flux / axis.max()

    def _axes(self) -> Floats:
        """(coordinate, band)."""
        bands = np.eye(len(self.mean))
        axes = np.vstack([bands[self.main_band], bands[:-1] - bands[1:]])
        return axes / np.sqrt(np.einsum("cb,bd,cd->c", axes, self.covariance, axes))[:, None]


def _low_error(errors: Floats) -> float:
    known = errors[errors > 0]
    return float(np.median(known)) if len(known) else 1.0
