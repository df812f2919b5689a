"""A cosmology from CAMB, outside a chain."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import camb
import numpy as np

from ..core.errors import InputError
from .tables import DEFAULT_K_MAX, Cosmology, redshift_grid

PLANCK_2018: Mapping[str, Any] = {
    "H0": 67.66,
    "ombh2": 0.02242,
    "omch2": 0.11933,
    "As": 2.105e-9,
    "ns": 0.9665,
    "tau": 0.0561,
    "mnu": 0.06,
    "halofit_version": "takahashi",
}


@contextmanager
def camb_refusals() -> Iterator[None]:
    """Report what CAMB refuses as a mistake in the input."""
    try:
        yield
    except (camb.CAMBError, ValueError, TypeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"CAMB refused the cosmology: {cause}. Use the names and ranges of camb.set_params."
        ) from error


def camb_parameters(parameters: Mapping[str, Any] | None, **defaults: Any) -> camb.CAMBparams:
    """`parameters` has CAMB's names, and Planck 2018 fills in the rest."""
    settings = {**defaults, **PLANCK_2018, **(parameters or {})}
    if {"cosmomc_theta", "thetastar"} & settings.keys():
        settings["H0"] = (parameters or {}).get("H0")
    return camb.set_params(**settings)


def camb_cosmology(
    parameters: Mapping[str, Any] | None = None, *, z_max: float, k_max: float = DEFAULT_K_MAX
) -> Cosmology:
    """Run CAMB for distances and matter power."""
    z = redshift_grid(z_max)
    outputs = {"redshifts": z[::-1], "WantCls": False, "NonLinear": "NonLinear_pk"}
    if taken := outputs.keys() & (parameters or {}):
        raise InputError(f"'{taken.pop()}' is set here. Remove it; for linear power, use --linear.")
    with camb_refusals():
        settings = camb_parameters({**(parameters or {}), **outputs}, kmax=k_max, Want_CMB=False)
        results = camb.get_results(settings)
        units = {"hubble_units": False, "k_hunit": False}
        k, _, linear_power = results.get_linear_matter_power_spectrum(**units)
        power = results.get_nonlinear_matter_power_spectrum(**units)[2]
    cosmology = Cosmology(
        z=z,
        k=k,
        power=power,
        linear_power=linear_power,
        radial_distance=results.comoving_radial_distance(z),
        transverse_distance=results.angular_diameter_distance(z) * (1 + z),
        hubble=np.asarray(results.h_of_z(z)),
        omega_m=results.Params.omegam,
    )
    if fault := cosmology.fault():
        raise InputError(f"CAMB's result cannot be used: {fault}. Check the cosmology.")
    if not 0.05 < cosmology.s8 < 5:
        raise InputError(
            f"this cosmology has S8 = {cosmology.s8:.3g}. Check As, which is near 2e-9."
        )
    return cosmology


def fiducial_cosmology(z_max: float) -> Cosmology:
    """Planck 2018, computed once in a process for any `z_max` up to 7."""
    return _planck(max(float(np.ceil(z_max)), 7.0))


@lru_cache(maxsize=2)
def _planck(z_max: float) -> Cosmology:
    return camb_cosmology(z_max=z_max)
