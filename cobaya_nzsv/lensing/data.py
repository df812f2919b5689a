"""A cosmic shear measurement, and the choice of its scales."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from ..core.arrays import Bools, Floats, Ints
from ..core.distributions import RedshiftDistributions
from ..core.errors import InputError, check_keys, check_number
from .filters import Filter

STATISTICS = ("xi_plus", "xi_minus", "cl", "cosebis", "bandpowers")
XI_PLUS, XI_MINUS, CL, COSEBIS, BAND_POWERS = range(5)
CORRECTIONS = ("hartlap", "sellentin_heavens")
#: The multipoles and weights of a bandpower.
Window = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class ShearData:
    """Points of ξ± and the E-mode C_ℓ, or else of one `filter` of ξ±.

    Attributes
    ----------
    name
        The file, for messages.
    statistic
        An index into `STATISTICS`.
    bins
        (point, 2) tomographic bins, from 0.
    scale, scale_range
        The angle in arcmin, the multipole or the mode, and the (point, 2) edges of its bin or NaN.
    windows
        For each point, its bandpower window or None.
    nz
        None if the file has none.
    measure
        For each C_ℓ point, the p of the weight ℓᵖ within its bin. NaN, or None for all, is 2ℓ + 1.
    simulations
        How many the covariance is from, where the likelihood allows for that.
    recorded_simulations
        How many the file says that it is from.
    """

    name: str
    statistic: Ints
    bins: Ints
    scale: Floats
    scale_range: Floats
    windows: tuple[Window | None, ...]
    values: Floats
    covariance: Floats
    nz: RedshiftDistributions | None
    measure: Floats | None = None
    simulations: int | None = None
    #: The number of tomographic bins, which no cut changes.
    n_bins: int = 0
    filter: Filter | None = None
    recorded_simulations: int | None = None

    def __post_init__(self) -> None:
        count = self.nz.n_bins if self.nz else self.n_bins or int(self.bins.max()) + 1
        object.__setattr__(self, "n_bins", count)

    @property
    def has_bins(self) -> bool:
        """Whether any point can be averaged over a bin of angles or multipoles."""
        return self.filter is None and any(window is None for window in self.windows)

    @cached_property
    def points_by_pair(self) -> list[tuple[int, int, Ints]]:
        """Each pair of tomographic bins, and its points."""
        pairs, which = np.unique(np.sort(self.bins, axis=1), axis=0, return_inverse=True)
        return [(i, j, np.flatnonzero(which == n)) for n, (i, j) in enumerate(pairs)]

    @cached_property
    def points_by_bin(self) -> list[tuple[Ints, Ints]]:
        """For each tomographic bin, the points that it is in, and their other bin."""
        points = [np.flatnonzero((self.bins == b).any(axis=1)) for b in range(self.n_bins)]
        return [(rows, self.bins[rows].sum(axis=1) - b) for b, rows in enumerate(points)]

    def minus_twice_ln_likelihood(self, chi2: Floats) -> Floats:
        """χ² itself, or N ln[1 + χ²/(N − 1)] for N `simulations` (Sellentin & Heavens 2016)."""
        return (
            self.simulations * np.log1p(chi2 / (self.simulations - 1)) if self.simulations else chi2
        )

    def with_correction(self, simulations: int, correction: str) -> Self:
        """For a covariance from `simulations`. Apply it after the scale cuts."""
        if simulations < len(self.values) + 3:
            raise InputError(
                f"{simulations} simulations cannot give the covariance of the {len(self.values)} "
                f"points of {self.name}. Check 'n_simulations', or cut more points."
            )
        if correction == "sellentin_heavens":
            return replace(self, simulations=simulations)
        factor = (simulations - 1) / (simulations - len(self.values) - 2)  # Hartlap et al. 2007
        return replace(self, covariance=self.covariance * factor)

    @cached_property
    def whitening(self) -> Floats:
        """The lower-triangular W with χ² = |W (prediction − values)|²."""
        root = np.linalg.cholesky(self.covariance)
        return solve_triangular(root, np.eye(len(root)), lower=True)

    @cached_property
    def precision_by_bin(self) -> list[Floats]:
        """For each tomographic bin, the inverse covariance's rows for the points that it is in."""
        precision = self.whitening.T @ self.whitening
        return [precision[rows] for rows, _ in self.points_by_bin]

    def select(self, kept: Bools) -> Self:
        """The chosen points."""
        rows = np.flatnonzero(kept)
        return replace(
            self,
            statistic=self.statistic[rows],
            bins=self.bins[rows],
            scale=self.scale[rows],
            scale_range=self.scale_range[rows],
            windows=tuple(self.windows[row] for row in rows),
            values=self.values[rows],
            measure=None if self.measure is None else self.measure[rows],
            covariance=self.covariance[np.ix_(rows, rows)],
        )


def apply_scale_cuts(data: ShearData, cuts: Mapping[str, Any] | None) -> ShearData:
    """Keep the points whose scale lies in the range given for their statistic and pair of bins."""
    kept = np.ones(len(data.values), bool)
    for name, cut in check_keys(cuts or {}, "scale_cuts", optional=STATISTICS).items():
        rows = data.statistic == STATISTICS.index(name)
        if not rows.any():
            raise InputError(f"scale_cuts: {data.name} has no {name}. Remove that cut.")
        by_pair = dict(cut) if isinstance(cut, Mapping) else {"default": cut}
        ranges = np.tile(_range(by_pair.pop("default", None), name), (len(rows), 1))
        for key, value in by_pair.items():
            pair = rows & (np.sort(data.bins, axis=1) == _pair(key, name)).all(axis=1)
            if not pair.any():
                raise InputError(
                    f"scale_cuts: {data.name} has no {name} for the bins '{key}'. "
                    f"Bins are numbered from 1 to {data.n_bins}."
                )
            ranges[pair] = _range(value, f"{name}: {key}")
        kept &= ~rows | ((data.scale >= ranges[:, 0]) & (data.scale <= ranges[:, 1]))
    if not kept.any():
        raise InputError(f"scale_cuts leave no point of {data.name}. Angles are in arcmin.")
    return data.select(kept)


def changed_cuts(cuts: Mapping[str, Any], change: Any) -> Any:
    """The statistics and the pairs of bins that `change` does not name keep their cuts."""
    if not isinstance(change, Mapping):
        return change
    return {**cuts, **{name: _changed_pairs(cuts.get(name), cut) for name, cut in change.items()}}


def _changed_pairs(cut: Any, change: Any) -> Any:
    """One range, or a `default`, speaks for all the pairs of bins."""
    if not isinstance(change, Mapping) or "default" in change:
        return change
    return {**(cut if isinstance(cut, Mapping) else {"default": cut}), **change}


def _pair(key: object, name: str) -> list[int]:
    text = str(key).strip()
    numbers = list(text) if re.fullmatch(r"\d\d", text) else re.findall(r"\d+", text)
    if len(numbers) != 2:
        raise InputError(f"scale_cuts: {name}: write a pair of bins as '1-2', not '{key}'.")
    return sorted(int(number) - 1 for number in numbers)


def _range(value: object, name: str) -> tuple[float, float]:
    what = f"scale_cuts: {name}"
    if value is None:
        return 0, np.inf
    if value is False:
        return np.inf, np.inf
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{what} must be [min, max], or false to leave it out, not {value!r}.")
    low = 0 if value[0] is None else check_number(value[0], what, minimum=0)
    return low, np.inf if value[1] in (None, np.inf) else check_number(value[1], what, minimum=low)
