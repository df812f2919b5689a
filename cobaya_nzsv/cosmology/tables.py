"""One cosmology as tables: all that the physics needs of a Boltzmann code."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import spherical_jn

from ..core.arrays import Floats
from .splines import spline_rows

#: The wavenumber in 1/Mpc up to which the Boltzmann code runs, unless told otherwise.
DEFAULT_K_MAX = 20.0
#: Below this, the power law that continues P(k) moves the χ² of real surveys.
LEAST_K_MAX = 5.0
_STEP_IN_LN_A = 0.065
_GROWTH_K = 0.01
_HUBBLE_DISTANCE = 2997.92458  # c/H₀ in Mpc/h


def redshift_grid(z_max: float) -> Floats:
    """The redshifts at which to tabulate a cosmology, up to at least `z_max`.

    Each grid is the start of every longer one. Cobaya pools the redshifts of all
    components, so their requests cost no more than the longest.
    """
    steps = max(int(np.ceil(np.log1p(z_max) / _STEP_IN_LN_A)), 5)
    return np.expm1(_STEP_IN_LN_A * np.arange(steps + 1))


@dataclass(frozen=True, eq=False)
class Cosmology:
    """Distances and matter power, in Mpc without h.

    Attributes
    ----------
    z, k
        Ascending, with z[0] = 0.
    power, linear_power
        P(z, k) of all matter, non-linear and linear.
    radial_distance, transverse_distance
        Comoving, at `z`. They differ where space is curved.
    hubble
        H(z)/c at `z`, in 1/Mpc.
    omega_m
        Today's density of all matter, massive neutrinos included.
    """

    z: Floats
    k: Floats
    power: Floats
    linear_power: Floats
    radial_distance: Floats
    transverse_distance: Floats
    hubble: Floats
    omega_m: float

    def fault(self) -> str | None:
        """Why these tables cannot be used, or None if they can."""
        tables = {
            "non-linear power": self.power,
            "linear power": self.linear_power,
            "radial distance": self.radial_distance[1:],
            "transverse distance": self.transverse_distance[1:],
            "Hubble rate": self.hubble,
        }
        for name, table in tables.items():
            if not np.all(np.isfinite(table) & (table > 0)):
                return f"the {name} is not finite and positive"
        return None

    @cached_property
    def curvature(self) -> float:
        """K = −Ω_k H0²/c² in 1/Mpc², from the ratio of the two distances."""
        distance = self.radial_distance[-1]
        ratio = self.transverse_distance[-1] / distance
        if abs(ratio - 1) < 1e-7:
            return 0.0
        if ratio < 1:
            return (brentq(lambda x: np.sin(x) / x - ratio, 1e-9, np.pi) / distance) ** 2
        return -((brentq(lambda x: np.sinh(x) / x - ratio, 1e-9, 50) / distance) ** 2)

    @property
    def s8(self) -> float:
        """σ₈ √(Ω_m/0.3)."""
        k = np.geomspace(1e-4, 50, 2000)
        x = k * 8 / (self.hubble[0] * _HUBBLE_DISTANCE)
        window = 3 * spherical_jn(1, x) / x
        integrand = self.power_at(self.z[:1], k, linear=True)[0] * k**3 * window**2 / (2 * np.pi**2)
        return float(np.sqrt(np.trapezoid(integrand, np.log(k)) * self.omega_m / 0.3))

    def transverse(self, distance: Floats) -> Floats:
        """f_K(χ), the transverse distance that goes with a radial one."""
        root = np.sqrt(abs(self.curvature))
        if root == 0:
            return distance
        return (np.sin if self.curvature > 0 else np.sinh)(root * distance) / root

    def distance_at(self, z: ArrayLike) -> Floats:
        """The radial comoving distance χ(z)."""
        return self._at(z, self.radial_distance)

    def hubble_at(self, z: ArrayLike) -> Floats:
        """H(z)/c, which is dz/dχ."""
        return np.exp(self._at(z, np.log(self.hubble)))

    def growth_at(self, z: ArrayLike) -> Floats:
        """The linear growth factor at k = 0.01/Mpc, equal to 1 today."""
        return np.exp(self._at(z, self._ln_growth))

    def growth_rate_at(self, z: ArrayLike) -> Floats:
        """f = d ln D/d ln a."""
        return -self._weights(z, 1) @ self._ln_growth

    @cached_property
    def _ln_growth(self) -> Floats:
        ln_power = np.log(self.linear_power[:, np.argmin(np.abs(np.log(self.k / _GROWTH_K)))])
        return (ln_power - ln_power[0]) / 2

    def power_at(self, z: Floats, k: Floats, *, linear: bool = False) -> Floats:
        """P as (z, k), for one row of wavenumbers or for a row at each redshift.

        It is a bicubic spline of ln P within the table, and tends to a power law in k outside.
        """
        ln_k, ln_power = (
            np.log(self.k),
            self._at(z, np.log(self.linear_power if linear else self.power)),
        )
        wanted = np.broadcast_to(np.log(k), (len(z), np.shape(k)[-1]))
        return np.exp(spline_rows(ln_k, ln_power, np.array(wanted, order="C")))

    def _at(self, z: ArrayLike, table: Floats) -> Floats:
        return self._weights(z, 0) @ table

    def _weights(self, z: ArrayLike, derivative: int) -> Floats:
        z = np.asarray(z, float)
        grid = np.asarray(self.z, float).tobytes()
        return _redshift_weights(grid, z.tobytes(), derivative).reshape(*z.shape, -1)


@lru_cache(maxsize=32)
def _redshift_weights(grid: bytes, wanted: bytes, derivative: int) -> Floats:
    """Those of a spline in ln(1 + z). A chain asks for the same few at every cosmology."""
    known, z = np.frombuffer(grid), np.frombuffer(wanted)
    if z.max() > known[-1] * (1 + 1e-9):
        raise ValueError(f"the cosmology is tabulated up to z = {known[-1]:.3g} only")
    return CubicSpline(np.log1p(known), np.eye(len(known)))(np.log1p(z), derivative)
