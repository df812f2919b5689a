"""Where an emulator's error was measured: around the points that its own short chains visited."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from ..core.arrays import Floats

_HELD_SHARE = 0.99
_MARGIN = 0.3  # around a narrowed prior, in the points' own scatter


@dataclass(frozen=True, eq=False)
class CheckedRegion:
    """`points` are rows in the unit box. With too few to outline a region, it is the whole box."""

    points: Floats

    @property
    def _is_known(self) -> bool:
        return len(self.points) > 2 * self.points.shape[1] + 2

    def holds(self, point: Floats) -> bool:
        """Whether it is in the ellipsoid that would hold 99% of further points like them."""
        if not self._is_known:
            return True
        offset = point - self.points.mean(axis=0)
        return bool(offset @ self._shape @ offset <= 1)

    @cached_property
    def _shape(self) -> Floats:
        """Hotelling's prediction region."""
        n, d = self.points.shape
        radius2 = (n + 1) * (n - 1) * d / (n * (n - d)) * stats.f.ppf(_HELD_SHARE, d, n - d)
        covariance = np.atleast_2d(np.cov(self.points.T)) + 1e-12 * np.eye(d)
        return np.linalg.inv(covariance) / radius2

    def share_within(self, low: Floats, high: Floats) -> float:
        """The share of the points that a narrower box keeps. Fixed axes count one at a time."""
        if not self._is_known:
            return 1.0
        margin = _MARGIN * self.points.std(axis=0)
        inside, fixed = (self.points >= low - margin) & (self.points <= high + margin), low == high
        return float(min(inside[:, ~fixed].all(axis=1).mean(), *inside.mean(axis=0)))
