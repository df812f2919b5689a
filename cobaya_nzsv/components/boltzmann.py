"""Asking any Boltzmann code or emulator for a cosmology, by Cobaya's standard products."""

from typing import Any

import numpy as np
from cobaya.theory import Provider
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats
from ..cosmology.resolution import Resolution
from ..cosmology.tables import Cosmology, redshift_grid


def cosmology_requirements(resolution: Resolution) -> dict[str, Any]:
    """What `provided_cosmology` needs."""
    z = redshift_grid(resolution.z_max)
    return {
        "Pk_grid": {
            "z": z[resolution.rows],
            "k_max": resolution.k_max,
            "nonlinear": (False, True),
            "vars_pairs": [("delta_tot", "delta_tot")],
        },
        "comoving_radial_distance": {"z": z},
        "angular_diameter_distance": {"z": z},
        "Hubble": {"z": z},
        "omegam": None,
    }


def provided_cosmology(provider: Provider, resolution: Resolution) -> Cosmology:
    """The cosmology of the current step."""
    z = redshift_grid(resolution.z_max)
    k, given_z, power = provider.get_Pk_grid(nonlinear=True)
    linear_k, linear_z, linear_power = provider.get_Pk_grid(nonlinear=False)
    if not np.array_equal(k, linear_k):
        raise LookupError("Pk_grid must have the same k for linear and non-linear power")
    return Cosmology(
        z=z,
        k=k,
        power=_at_redshifts(resolution, z, given_z, power),
        linear_power=_at_redshifts(resolution, z, linear_z, linear_power),
        radial_distance=provider.get_comoving_radial_distance(z),
        transverse_distance=provider.get_angular_diameter_distance(z) * (1 + z),
        hubble=provider.get_Hubble(z, units="1/Mpc"),
        omega_m=provider.get_param("omegam"),
    )


def _at_redshifts(resolution: Resolution, z: Floats, given_z: Floats, power: Floats) -> Floats:
    """Our own rows of a pooled grid, in which others' nearly equal ones would make a spline ring.

    A code with its own redshifts, such as CLASS, is interpolated.
    """
    rows = np.abs(np.subtract.outer(z, given_z)).argmin(axis=1)
    found = np.abs(given_z[rows] - z) < 1e-4
    if found.all() or not np.all(np.isfinite(power) & (power > 0)):
        return power[rows]
    if found[resolution.rows].all():
        return resolution.filled(power[rows[resolution.rows]])
    if given_z.min() > 1e-4 or given_z.max() < z[-1] - 1e-4:
        raise LookupError(f"Pk_grid must cover the redshifts from 0 to {z[-1]:.3g}")
    known, order = np.unique(given_z, return_index=True)
    return np.exp(CubicSpline(np.log1p(known), np.log(power[order]))(np.log1p(z)))
