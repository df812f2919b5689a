"""How little to ask of a Boltzmann code: how far in k, and at how many redshifts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats, Ints
from .tables import DEFAULT_K_MAX, LEAST_K_MAX, Cosmology, redshift_grid

#: Rows of `redshift_grid`. Each set holds the one before, so that Cobaya's pool of them is small.
_SPARSE = (0, 2, 4, 7, 10, 14, 20, 30, 42)
_MEDIUM = tuple(sorted({*_SPARSE, 1, 3, 5, 8, 12, 17, 25, 36}))
MOST_K_MAX = 100.0
_K_MAXES = (LEAST_K_MAX, 7.0, 10.0, 14.0, DEFAULT_K_MAX, 30.0, 50.0, 70.0, MOST_K_MAX)
_STARS_K = 20.0  # in 1/Mpc: where the stars in haloes start to raise P(k)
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


@dataclass(frozen=True)
class Probe:
    """A component's `result`, as a vector whose changes are measured in the `norm` of this order.

    Attributes
    ----------
    tolerance
        The change that is allowed at the fiducial cosmology.
    over_prior
        That allowed anywhere in the prior, with the chain's own power.
    at_worst
        That allowed if P(k) turns upward beyond 70/Mpc, more than any model does.
    grows_with_power
        A cosmology with far more power than the data's then has errors that no chain meets.
    """

    result: Callable[[Cosmology], Floats]
    tolerance: float
    over_prior: float
    at_worst: float
    norm: float = 2
    grows_with_power: bool = False

    def change(self, cosmology: Cosmology, best: Floats) -> float:
        return float(np.linalg.norm(self.result(cosmology) - best, self.norm))


def least_resolution(fiducial: Cosmology, z_max: float, probe: Probe) -> Resolution:
    """The cheapest within the tolerance. Redshifts cost little, and get a fifth of it."""
    best = probe.result(fiducial)

    def first(trials: list[Resolution], share: float) -> Resolution:
        good = (
            r for r in trials if probe.change(r.thinned(fiducial), best) < share * probe.tolerance
        )
        return next(good, Resolution(z_max))

    k_max = first([Resolution(z_max, k) for k in _K_MAXES if k < DEFAULT_K_MAX], 1).k_max
    sparse = first([Resolution(z_max, chosen=rows) for rows in (_SPARSE, _MEDIUM)], 0.2)
    return replace(sparse, k_max=k_max)


def safe_k_max(fiducial: Cosmology, least: Resolution, probe: Probe) -> float:
    """The wavenumber beyond which even a rise of P(k) as k³ would not matter, or else 100/Mpc.

    In χ², this overstates the error with HMcode's feedback 200 times at 5/Mpc, and 6 times at 70.
    """
    k = np.geomspace(fiducial.k[0], 10 * MOST_K_MAX, 400)
    linear, power = (fiducial.power_at(fiducial.z, k, linear=flag) for flag in (True, False))
    wide = replace(fiducial, k=k, power=power, linear_power=linear)
    best = probe.result(wide)

    def is_safe(k_max: float) -> bool:
        rise = (_STARS_K**3 + k**3) / (_STARS_K**3 + k_max**3)
        risen = replace(wide, power=power * np.maximum(rise, 1))
        return probe.change(risen, best) < probe.at_worst * np.sqrt(70 / k_max)

    return next(filter(is_safe, (k for k in _K_MAXES if k >= least.k_max)), MOST_K_MAX)


def least_k_max(
    own: Sequence[Cosmology], fiducial: Cosmology, least: Resolution, probe: Probe, most: float
) -> float:
    """The lowest that serves all the chain's `own` cosmologies, whose tables reach `most`."""
    best = [probe.result(cosmology) for cosmology in own]
    scales = np.ones(len(own))
    if probe.grows_with_power and len(own) > 1:
        scales = np.linalg.norm(probe.result(fiducial)) / np.linalg.norm(best, axis=1)

    def serves(k_max: float) -> bool:
        thinned = map(Resolution(least.z_max, k_max).thinned, own)
        changes = list(map(probe.change, thinned, best))
        return bool(np.max(scales * changes) < probe.over_prior)

    return next(filter(serves, (k for k in _K_MAXES if least.k_max <= k < most)), most)
