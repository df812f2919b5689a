"""A Boltzmann code's results as a smooth function of the sampled parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any, Self

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.stats import qmc

from ..core.arrays import Bools, Floats
from .checked_region import CheckedRegion
from .failures import Failures
from .gaussian_process import GaussianProcess, fitted_kernel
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
    kernels
        Those of the Gaussian processes of the power, of the background, and of each derived
        parameter. A table of format 1 has none, and keeps the splines that were checked.
    """

    box: Box
    needs: Needs
    k: Floats
    points: Floats
    values: Floats
    failed: Floats
    settings: Mapping[str, Any]
    checked: Floats | None = None
    kernels: Floats | None = None

    @cached_property
    def checked_region(self) -> CheckedRegion:
        return CheckedRegion(
            self.box.to_unit(self.points[:0] if self.checked is None else self.checked)
        )

    @cached_property
    def failures(self) -> Failures:
        return Failures(self.box.to_unit(self.points), self.box.to_unit(self.failed))

    def covers(self, point: Floats) -> bool:
        """Whether it is in the box, and well on this side of any points that failed."""
        return self.box.holds(point) and bool(
            self.failures.surely_works(self.box.to_unit(point[None]))[0]
        )

    def may_cover(self, points: Floats) -> Bools:
        """Whether each is in the box, and not yet among the points that failed."""
        inside = np.all((points >= self.box.low) & (points <= self.box.high), axis=1)
        inside[inside] = self.failures.may_work(self.box.to_unit(points[inside]))
        return inside

    def with_kernels(self) -> Self:
        """With those that suit its values best."""
        unit = self.box.to_unit(self.points)
        return replace(self, kernels=np.array([fitted_kernel(unit, each) for each in self._blocks]))

    def __call__(self, point: Floats) -> Products:
        return self.at(point[None])[0]

    def at(self, points: Floats, *, with_power: bool = True) -> list[Products]:
        """The results at many points. Without the power, which is most of the work, it is empty."""
        unit, size = self.box.to_unit(points), len(points)
        of_power, of_background, *of_derived = self._interpolators
        power = np.exp(of_power(unit)) if with_power else np.empty((size, 0))
        background = np.maximum(np.exp(of_background(unit)) - _FLOOR, 0)
        derived = np.hstack([np.empty((size, 0)), *(each(unit) for each in of_derived)])
        tables = power.reshape(size, 2, len(self.needs.power_z) * with_power, len(self.k))
        by_point = zip(
            tables,
            background.reshape(size, len(BACKGROUND), len(self.needs.z)),
            derived,
            strict=True,
        )
        return [Products(self.k, *each) for each in by_point]

    @property
    def _blocks(self) -> list[Floats]:
        """The columns of the power, those of the background, and each derived parameter's."""
        size, end = 2 * len(self.needs.power_z) * len(self.k), self.values.shape[1]
        return np.split(self.values, [size, *range(end - len(self.needs.derived), end)], axis=1)

    @cached_property
    def _interpolators(self) -> list[Callable[[Floats], Floats]]:
        unit, blocks = self.box.to_unit(self.points), self._blocks
        if self.kernels is not None:
            return [GaussianProcess(unit, *each) for each in zip(blocks, self.kernels, strict=True)]
        scales = _axis_scales(unit, blocks[0])
        return [_quintic_splines(unit, values, scales) for values in blocks]


def _quintic_splines(points: Floats, values: Floats, scales: Floats) -> Callable[[Floats], Floats]:
    size, n_axes = points.shape
    degree = max(n for n in (2, 3, 4) if n == 2 or 3 * comb(n_axes + n, n) < size)
    splines = RBFInterpolator(points * scales, values, kernel="quintic", degree=degree)
    return lambda unit: splines(unit * scales)


def _axis_scales(points: Floats, values: Floats) -> Floats:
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
