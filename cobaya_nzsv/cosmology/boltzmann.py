"""A cosmology from CAMB, outside a chain.

CAMB is imported only when it is used, so that a chain's own copy is imported first.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.cache import cached
from ..core.errors import InputError, check_number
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
_ANGULAR_SCALES = ("cosmomc_theta", "thetastar")


@contextmanager
def camb_refusals() -> Iterator[None]:
    """Report what CAMB refuses as a mistake in the input."""
    import camb

    try:
        yield
    except InputError:
        raise
    except (camb.CAMBError, ValueError, TypeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"CAMB refused the cosmology: {cause}. Use Omega_m, sigma8, or the names and "
            "ranges of camb.set_params."
        ) from error


def camb_parameters(parameters: Mapping[str, Any] | None, **defaults: Any) -> Any:
    """`parameters` has CAMB's names, `Omega_m`, `Omega_b` or `sigma8`. The rest is Planck 2018."""
    import camb

    given = dict(parameters or {})
    omega_m = _stand_in(given, "Omega_m", ("omch2", *_ANGULAR_SCALES))
    omega_b = _stand_in(given, "Omega_b", ("ombh2", *_ANGULAR_SCALES))
    sigma8 = _stand_in(given, "sigma8", ("As",))
    settings = {**defaults, **PLANCK_2018, **given}
    if settings.keys() & _ANGULAR_SCALES:
        settings["H0"] = given.get("H0")
    if omega_b is not None:
        settings["ombh2"] = omega_b * (check_number(settings["H0"], "H0") / 100) ** 2
    if omega_m is not None:
        trial = camb.set_params(**settings)
        settings["omch2"] += (omega_m - trial.omegam) * trial.h**2
        if settings["omch2"] <= 0:
            raise InputError(f"Omega_m = {omega_m:g} is less than the baryons' share. Raise it.")
    if sigma8 is not None:
        linear = {"redshifts": [0], "kmax": 5, "WantCls": False, "NonLinear": "NonLinear_none"}
        trial = camb.set_params(**settings | linear)
        settings["As"] *= (sigma8 / camb.get_results(trial).get_sigma8_0()) ** 2
    return camb.set_params(**settings)


def _stand_in(given: dict[str, Any], name: str, rivals: tuple[str, ...]) -> float | None:
    """Take out a parameter that CAMB does not know, and that sets one of its own."""
    if name not in given:
        return None
    for rival in filter(given.__contains__, rivals):
        raise InputError(f"'{name}' and '{rival}' cannot both be set. Remove one.")
    return check_number(given.pop(name), name, positive=True, maximum=3)


def camb_cosmology(
    parameters: Mapping[str, Any] | None = None, *, z_max: float, k_max: float = DEFAULT_K_MAX
) -> Cosmology:
    """Run CAMB for distances and matter power."""
    import camb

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
    """Planck 2018, computed once for any `z_max` up to 7."""
    return standard_cosmology(max(float(np.ceil(z_max)), 7.0))


def cosmology_for(parameters: Mapping[str, Any] | None, z_max: float) -> Cosmology:
    """That of `parameters`, or Planck 2018 if there are none."""
    return camb_cosmology(parameters, z_max=z_max) if parameters else fiducial_cosmology(z_max)


@lru_cache(maxsize=8)
def standard_cosmology(z_max: float, **changes: float) -> Cosmology:
    """Planck 2018, or a fixed step from it. Many commands need these, so they are kept on disk."""
    import camb

    packages = Path(camb.__file__).parent, Path(__file__).parent
    tables = cached(
        lambda: asdict(camb_cosmology(changes, z_max=z_max)),
        inputs=f"{z_max} {changes} {camb_parameters(changes)} {camb.config}",
        code=[file for folder in packages for file in folder.iterdir() if file.is_file()],
    )
    return Cosmology(**{**tables, "omega_m": float(tables["omega_m"])})
