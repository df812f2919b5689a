"""Asking any Boltzmann code or emulator for a cosmology, by Cobaya's standard products."""

from typing import Any

import numpy as np
from cobaya.theory import Provider

from ..cosmology.tables import Cosmology, redshift_grid


def cosmology_requirements(z_max: float, k_max: float) -> dict[str, Any]:
    """What `provided_cosmology` needs."""
    z = redshift_grid(z_max)
    return {
        "Pk_grid": {
            "z": z,
            "k_max": k_max,
            "nonlinear": (False, True),
            "vars_pairs": [("delta_tot", "delta_tot")],
        },
        "comoving_radial_distance": {"z": z},
        "angular_diameter_distance": {"z": z},
        "Hubble": {"z": z},
        "omegam": None,
    }


def provided_cosmology(provider: Provider, z_max: float) -> Cosmology:
    """The cosmology of the current step.

    Only our own redshifts are taken from the pooled grid: another component's nearly
    equal ones would make a spline ring.
    """
    z = redshift_grid(z_max)
    k, pooled_z, power = provider.get_Pk_grid(nonlinear=True)
    linear_k, _, linear_power = provider.get_Pk_grid(nonlinear=False)
    rows = np.abs(np.subtract.outer(z, pooled_z)).argmin(axis=1)
    if not np.allclose(pooled_z[rows], z, atol=1e-4) or not np.array_equal(k, linear_k):
        raise LookupError(
            "Pk_grid must hold the redshifts asked for, with the same k for linear and "
            "non-linear power"
        )
    return Cosmology(
        z=z,
        k=k,
        power=power[rows],
        linear_power=linear_power[rows],
        radial_distance=provider.get_comoving_radial_distance(z),
        transverse_distance=provider.get_angular_diameter_distance(z) * (1 + z),
        hubble=provider.get_Hubble(z, units="1/Mpc"),
        omega_m=provider.get_param("omegam"),
    )
