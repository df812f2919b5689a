"""A Boltzmann code's results as a smooth function of the sampled parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.optimize import linprog
from scipy.stats import qmc

from ..core.arrays import Bools, Floats
from .checked_region import CheckedRegion
from .splines import spline_rows

BACKGROUND = ("comoving_radial_distance", "angular_diameter_distance", "Hubble")
_FLOOR = 1e-9  # added before a logarithm, for the distances at z = 0


@dataclass(frozen=True, eq=False)
class Needs:
    """What a chain asks of its Boltzmann code: P(k) at `power_z`, and the background at `z`."""

    power_z: Floats
    k_max: float
    z: Floats
    derived: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Products:
    """`power` is (linear or not, z, k), and `background` has a row for each of `BACKGROUND`."""

    k: Floats
    power: Floats
    background: Floats
    derived: Floats

    def vector(self, k: Floats) -> Floats:
        """What is interpolated, with the power on a common grid."""
        ln_power = np.log(self.power).reshape(-1, len(self.k))
        moved = spline_rows(np.log(self.k), ln_power, np.tile(np.log(k), (len(ln_power), 1)))
        return np.concatenate(
            [moved.ravel(), np.log(self.background + _FLOOR).ravel(), self.derived]
        )


@dataclass(frozen=True, eq=False)
class Box:
    """The range of each sampled parameter. Those that span a wide ratio are taken in the log."""

    names: tuple[str, ...]
    low: Floats
    high: Floats

    @cached_property
    def _in_log(self) -> Bools:
        return (self.high > 1.2 * self.low) & (self.high < 30 * self.low)

    @cached_property
    def _ends(self) -> Floats:
        ends = np.array([self.low, self.high], float)
        return np.log(ends, out=ends, where=self._in_log)

    def holds(self, point: Floats) -> bool:
        return bool(np.all((point >= self.low) & (point <= self.high)))

    def to_unit(self, points: Floats) -> Floats:
        values = np.log(points, out=np.array(points, float), where=self._in_log)
        return (values - self._ends[0]) / (self._ends[1] - self._ends[0])

    def from_unit(self, unit: Floats) -> Floats:
        values = self._ends[0] + unit * (self._ends[1] - self._ends[0])
        return np.clip(np.exp(values, out=values, where=self._in_log), self.low, self.high)

    def scattered(self) -> Floats:
        """A long sequence of points that fill it evenly, and is the same every time."""
        return self.from_unit(qmc.Sobol(len(self.names), seed=1).random(2**14))


@dataclass(frozen=True, eq=False)
class EmulatorTable:
    """The code's results at some points.

    Attributes
    ----------
    points, values
        A row for each run of the code. `values` has its `Products.vector`.
    failed
        The points at which the code gave nothing.
    settings
        All that the results depend on, other than the points, and how they were checked.
    checked
        The points of the posterior at which its error was measured.
    """

    box: Box
    needs: Needs
    k: Floats
    points: Floats
    values: Floats
    failed: Floats
    settings: Mapping[str, Any]
    checked: Floats | None = None

    @cached_property
    def checked_region(self) -> CheckedRegion:
        return CheckedRegion(
            self.box.to_unit(self.points[:0] if self.checked is None else self.checked)
        )

    def covers(self, point: Floats) -> bool:
        """Whether it is in the box, and well on this side of any points that failed."""
        if not (self.box.holds(point) and len(self.failed)):
            return self.box.holds(point)
        unit, (good, bad) = self.box.to_unit(point), self._good_and_bad
        if (normal := self._towards_failure) is not None:
            return bool(unit @ normal <= (good @ normal).max())
        nearest = ((bad - unit) ** 2).sum(axis=1).min()
        return bool(np.sum(((good - unit) ** 2).sum(axis=1) < nearest) >= 4)

    @cached_property
    def _good_and_bad(self) -> tuple[Floats, Floats]:
        return self.box.to_unit(self.points), self.box.to_unit(self.failed)

    @cached_property
    def _towards_failure(self) -> Floats | None:
        """The normal of a plane with all failures beyond it, such as w₀ + wₐ = 0, or None."""
        good, bad = self._good_and_bad
        sides = np.vstack(
            [
                np.pad(good, ((0, 0), (0, 1)), constant_values=1),
                -np.pad(bad, ((0, 0), (0, 1)), constant_values=1),
            ]
        )
        # The least Σ|coefficient| that keeps a unit margin, so that idle axes stay out of it.
        cost = np.tile(np.append(np.ones(good.shape[1]), 0), 2)
        found = linprog(cost, np.hstack([sides, -sides]), -np.ones(len(sides)))
        return np.subtract(*found.x.reshape(2, -1))[:-1] if found.success else None

    def __call__(self, point: Floats) -> Products:
        values = self._interpolator(self.box.to_unit(point)[None] * self._scales)[0]
        size = 2 * len(self.needs.power_z) * len(self.k)
        end = len(values) - len(self.needs.derived)
        return Products(
            self.k,
            np.exp(values[:size]).reshape(2, -1, len(self.k)),
            np.maximum(np.exp(values[size:end]) - _FLOOR, 0).reshape(len(BACKGROUND), -1),
            values[end:],
        )

    @cached_property
    def _scales(self) -> Floats:
        size = 2 * len(self.needs.power_z) * len(self.k)
        return axis_scales(self.box.to_unit(self.points), self.values[:, :size])

    @cached_property
    def _interpolator(self) -> RBFInterpolator:
        unit = self.box.to_unit(self.points) * self._scales
        degree = max(n for n in (2, 3, 4) if n == 2 or 3 * terms_of(n, self.box.names) < len(unit))
        return RBFInterpolator(unit, self.values, kernel="quintic", degree=degree)


def axis_scales(points: Floats, values: Floats) -> Floats:
    """Longer for the axes along which the values curve most, so that neighbours are alike."""
    first, second = np.triu_indices(points.shape[1])
    terms = np.column_stack([points[:, first] * points[:, second], points, np.ones(len(points))])
    fitted = np.linalg.lstsq(terms, values)[0][: len(first)]
    curvature = np.zeros((points.shape[1],) * 2)
    curvature[first, second] = (fitted**2).mean(axis=1)
    scales = (curvature + curvature.T).sum(axis=1) ** 0.25 + 1e-9
    return np.maximum(scales / scales.max(), 0.1)


def terms_of(degree: int, names: Sequence[str]) -> int:
    """The number of coefficients of a polynomial in these variables."""
    return comb(len(names) + degree, degree)
