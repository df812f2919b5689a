"""Galaxy bias from the halo model (the paper's §4.1).

Each halo of the Sheth & Tormen (1999) mass function holds one galaxy, with a luminosity in
proportion to its mass. A flux limit then keeps the haloes above a mass that grows as the
square of the luminosity distance, or above a fixed floor if that is higher.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize

from ..core.arrays import Floats, middles
from ..cosmology.tables import Cosmology
from .field import STERADIANS_PER_DEG2

COLLAPSE_THRESHOLD = 1.686
_A, _SMALL_A, _P = 0.3222, 0.707, 0.3
_CRITICAL_DENSITY_PER_HUBBLE2 = 2.49400e18  # 3c²/8πG in solar masses per Mpc
#: log₁₀ of the halo masses that are tabulated, in solar masses.
LOG_MASSES = np.linspace(6, 16.5, 211)
_K = np.geomspace(1e-4, 1e4, 256)


@dataclass(frozen=True)
class HaloBias:
    """log₁₀ of the floor, and of the least mass seen at a luminosity distance of 1 Gpc."""

    log_mass_floor: float
    log_mass_at_gpc: float

    @property
    def description(self) -> str:
        return (
            f"the halo model, with log10 M above {self.log_mass_floor:.2f} "
            f"and above {self.log_mass_at_gpc:.2f} at 1 Gpc"
        )

    def at(self, z: Floats, cosmology: Cosmology) -> Floats:
        """The mean bias of the haloes that are seen."""
        return _Census(cosmology, z).seen(self)[1]


def matter_density(cosmology: Cosmology) -> float:
    """Comoving, in solar masses a Mpc³."""
    return float(cosmology.omega_m * cosmology.hubble[0] ** 2 * _CRITICAL_DENSITY_PER_HUBBLE2)


def peak_heights(cosmology: Cosmology, z: Floats) -> tuple[Floats, Floats]:
    """ν = δ_c/σ and d ln ν/d ln M, both as (z, mass) at `LOG_MASSES`."""
    mass = 10**LOG_MASSES
    x = np.outer(_K, np.cbrt(3 * mass / (4 * np.pi * matter_density(cosmology))))
    window = np.where(x < 1e-2, 1, 3 * (np.sin(x) - x * np.cos(x)) / x**3)
    power = cosmology.power_at(z, _K, linear=True) * _K**3 * np.log(_K[1] / _K[0]) / (2 * np.pi**2)
    ln_sigma = np.log(power @ window**2) / 2
    slope = -np.gradient(ln_sigma, np.log(mass[1] / mass[0]), axis=1)
    return COLLAPSE_THRESHOLD * np.exp(-ln_sigma), slope


def haloes(cosmology: Cosmology, z: Floats) -> tuple[Floats, Floats]:
    """dn/dlnM in 1/Mpc³ and the bias, both as (z, mass) at `LOG_MASSES`."""
    height, slope = peak_heights(cosmology, z)
    peak = _SMALL_A * height**2
    low_mass = peak**-_P
    multiplicity = _A * np.sqrt(2 * peak / np.pi) * (1 + low_mass) * np.exp(-peak / 2)
    bias = 1 + (peak - 1 + 2 * _P * low_mass / (1 + low_mass)) / COLLAPSE_THRESHOLD
    return matter_density(cosmology) / 10**LOG_MASSES * multiplicity * slope, bias


class _Census:
    """The number density and mean bias of the haloes above each mass, at each redshift."""

    def __init__(self, cosmology: Cosmology, z: Floats) -> None:
        abundance, bias = haloes(cosmology, z)
        step = np.log(10) * (LOG_MASSES[1] - LOG_MASSES[0])
        above, biased = (
            cumulative_trapezoid(values[:, ::-1], dx=step, initial=0)[:, ::-1] + 1e-300
            for values in (abundance, abundance * bias)
        )
        self._tables = np.array([np.log(above), biased / above])
        self.distance = cosmology.transverse(cosmology.distance_at(z))
        self._log_flux_factor = 2 * np.log10(self.distance * (1 + z) / 1000)

    def seen(self, model: HaloBias) -> Floats:
        """ln of the number density, and the bias."""
        limit = np.maximum(model.log_mass_floor, model.log_mass_at_gpc + self._log_flux_factor)
        place = np.interp(limit, LOG_MASSES[:-2], np.arange(len(LOG_MASSES) - 2))
        below, rows = place.astype(int), np.arange(len(place))
        low, high = self._tables[:, rows, below], self._tables[:, rows, below + 1]
        return low + (high - low) * (place - below)


def fit_halo_bias(
    z_edges: Floats, counts: Floats, area_deg2: float, cosmology: Cosmology
) -> HaloBias:
    """The two masses that best give a field's observed N(z), by Poisson likelihood."""
    z = middles(z_edges)
    census = _Census(cosmology, z)
    depth = np.diff(cosmology.distance_at(z_edges))
    ln_volume = np.log(area_deg2 * STERADIANS_PER_DEG2 * census.distance**2 * depth)

    def misfit(masses: Floats) -> float:
        ln_expected = census.seen(HaloBias(*masses))[0] + ln_volume
        return float(np.sum(np.exp(ln_expected) - counts * ln_expected) / counts.sum())

    grid = np.mgrid[8:14:0.25, 6:13:0.25].reshape(2, -1).T
    found = minimize(misfit, min(grid, key=misfit), method="Nelder-Mead", tol=1e-8)
    return HaloBias(*map(float, found.x))
