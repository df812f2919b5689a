"""How little to ask of a Boltzmann code: how far in k, and at how many redshifts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats, Ints
from .tables import DEFAULT_K_MAX, LEAST_K_MAX, Cosmology, redshift_grid

#: Rows of `redshift_grid`. Each set holds the one before, so that Cobaya's pool of them is small.
_SPARSE = (0, 2, 4, 7, 10, 14, 20, 30, 42)
_MEDIUM = tuple(sorted({*_SPARSE, 1, 3, 5, 8, 12, 17, 25, 36}))
_K_MAXES = (LEAST_K_MAX, 7.0, 10.0, 14.0)
_CAMB_S_MARGIN = 1.051  # how far its last wavenumber lies beyond the request


@dataclass(frozen=True)
class Resolution:
    """Power up to `k_max`, at the chosen rows of the grid up to `z_max`, or else at all."""

    z_max: float
    k_max: float = DEFAULT_K_MAX
    chosen: tuple[int, ...] | None = None

    @property
    def rows(self) -> Ints:
        last = len(redshift_grid(self.z_max)) - 1
        if self.chosen is None:
            return np.arange(last + 1)
        return np.array([*(row for row in self.chosen if row < last), last])

    def filled(self, power: Floats) -> Floats:
        """Power at every redshift of the grid, from that at `rows`."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.exp(_filling(self) @ np.log(power))

    def thinned(self, cosmology: Cosmology) -> Cosmology:
        """What would be known of a finer cosmology at this resolution."""
        kept, z = cosmology.k < _CAMB_S_MARGIN * self.k_max, slice(self.rows[-1] + 1)
        return replace(
            cosmology,
            z=cosmology.z[z],
            k=cosmology.k[kept],
            power=self.filled(cosmology.power[self.rows][:, kept]),
            linear_power=self.filled(cosmology.linear_power[self.rows][:, kept]),
            radial_distance=cosmology.radial_distance[z],
            transverse_distance=cosmology.transverse_distance[z],
            hubble=cosmology.hubble[z],
        )


@lru_cache(maxsize=32)
def _filling(resolution: Resolution) -> Floats:
    rows = resolution.rows
    return CubicSpline(rows, np.eye(len(rows)))(np.arange(rows[-1] + 1))


def least_resolution(
    fiducial: Cosmology, z_max: float, error: Callable[[Cosmology], float]
) -> Resolution:
    """The cheapest at which `error`, the length of a change over its tolerance, is under 1.

    Redshifts cost little, and get a fifth of that.
    """

    def first(trials: list[Resolution], share: float) -> Resolution:
        return next((r for r in trials if error(r.thinned(fiducial)) < share), Resolution(z_max))

    k_max = first([Resolution(z_max, k_max) for k_max in _K_MAXES], 1).k_max
    sparse = first([Resolution(z_max, chosen=rows) for rows in (_SPARSE, _MEDIUM)], 0.2)
    return replace(sparse, k_max=k_max)
