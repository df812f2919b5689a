"""The shape of a field, reduced to what its sample variance depends on.

That is the distribution of the angle between two random points of the field.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.stats import qmc

from ..core.arrays import Floats

STERADIANS_PER_DEG2 = (np.pi / 180) ** 2
FULL_SKY_DEG2 = 4 * np.pi / STERADIANS_PER_DEG2
SMALLEST_AREA_DEG2 = 1e-4


@dataclass(frozen=True, eq=False)
class Field:
    """A field as a quadrature: the mean of f over its pairs of points is Σ weight · f(angle).

    Attributes
    ----------
    angle
        In radians.
    weight
        It sums to 1, less the share of pairs that are too far apart to be correlated.
    """

    area_deg2: float
    angle: Floats
    weight: Floats
    description: str


class Region(Protocol):
    """A part of the sky, perhaps with a completeness between 0 and 1."""

    @property
    def area(self) -> float:
        """In steradians, weighted by completeness."""

    def sample(self, uniform: Floats) -> Floats:
        """(n, 3) unit vectors in the region from (n, 3) uniform numbers."""

    def completeness(self, points: Floats) -> Floats:
        """The region's weight at (n, 3) unit vectors: 0 outside."""


def log_quadrature(largest: float, *, e_folds: int = 13) -> tuple[Floats, Floats]:
    """Angles up to `largest`, and their dθ, by Gauss-Legendre rules in ln θ."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    panel = 0.2
    starts = -panel * np.arange(round(e_folds / panel), 0, -1)
    angle = largest * np.exp((starts[:, None] + panel * (nodes + 1) / 2).ravel())
    return angle, angle * np.tile(weights * panel / 2, len(starts))


def cap_radius(area_deg2: float) -> float:
    """The radius in radians of a circular field: A = 2π(1 − cos θ)."""
    return 2 * np.arcsin(np.sqrt(area_deg2 / FULL_SKY_DEG2))


@lru_cache(maxsize=8)
def circle(area_deg2: float) -> Field:
    """A circular field, from the exact overlap of two caps on the sphere."""
    area, radius = area_deg2 * STERADIANS_PER_DEG2, cap_radius(area_deg2)
    angle, step = log_quadrature(min(2 * radius, np.pi))
    # The overlap falls with θ at the rate 2 sin(half chord), a form free of cancellation.
    nodes, weights = np.polynomial.legendre.leggauss(48)
    halves = angle[:, None] * (nodes + 1) / 4
    chords = np.sqrt(np.maximum(np.sin(radius) ** 2 - np.sin(halves) ** 2, 0)) / np.cos(halves)
    overlap = area - chords @ weights * angle
    weight = np.sin(angle) * step * overlap
    return Field(area_deg2, angle, weight / weight.sum(), f"a circle of {area_deg2:g} deg²")


def separate_fields(fields: Sequence[Field]) -> Field:
    """Fields of one depth, so far apart that they see independent structure."""
    area = sum(field.area_deg2 for field in fields)
    return Field(
        area,
        np.concatenate([field.angle for field in fields]),
        np.concatenate([field.weight * (field.area_deg2 / area) ** 2 for field in fields]),
        f"{len(fields)} separate fields of {area:.4g} deg² in all",
    )


def region_field(region: Region, description: str) -> Field:
    """The field of any region, by quasi-random integration with fixed points.

    Random pairs give the wide angles. They rarely lie close together, so the closest tenth
    comes from stepping away from random points and asking whether the region is still there.
    """
    uniform = qmc.Sobol(6, seed=0).random_base2(19)
    points = region.sample(uniform[:, :3])
    chord = np.linalg.norm(points - region.sample(uniform[:, 3:]), axis=1)
    pairs = 2 * np.arcsin(np.minimum(chord / 2, 1))
    split = np.quantile(pairs, 0.1)

    wide = pairs[pairs > split]
    group = (np.log(wide / split) / 0.02).astype(int)
    counts = np.bincount(group)
    wide_angle = np.bincount(group, wide)[counts > 0] / counts[counts > 0]

    few = slice(2**16)
    knots = split * np.concatenate([np.geomspace(1e-4, 0.1, 22)[:-1], np.linspace(0.1, 1, 28)])
    inside = _still_inside(region, points[few], 2 * np.pi * uniform[few, 3], knots)
    angle, step = log_quadrature(split)
    weight = 2 * np.pi * np.sin(angle) * step * np.interp(angle, knots, inside) / region.area
    wide_weight = counts[counts > 0] / len(wide) * (1 - weight.sum())
    return Field(
        region.area / STERADIANS_PER_DEG2,
        np.concatenate([angle, wide_angle]),
        np.concatenate([weight, wide_weight]),
        description,
    )


def _still_inside(region: Region, points: Floats, bearing: Floats, angles: Floats) -> Floats:
    """The mean completeness at each angle from the points."""
    east = np.cross(np.eye(3)[np.abs(points).argmin(axis=1)], points)
    east /= np.linalg.norm(east, axis=1, keepdims=True)
    heading = np.cos(bearing)[:, None] * east + np.sin(bearing)[:, None] * np.cross(points, east)
    return np.array(
        [region.completeness(np.cos(a) * points + np.sin(a) * heading).mean() for a in angles]
    )
