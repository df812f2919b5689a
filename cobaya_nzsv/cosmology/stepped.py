"""A fiducial cosmology, and a small step each way in some of its parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError, check_number
from .boltzmann import PLANCK_2018, camb_cosmology, camb_parameters, camb_refusals
from .tables import Cosmology

#: CAMB's own values, of parameters that Planck 2018 does not list.
_USUAL = {
    "w": -1.0, "wa": 0.0, "omk": 0.0, "nrun": 0.0, "nnu": 3.044, "HMCode_logT_AGN": 7.8,
    "HMCode_A_baryon": 3.13,
}  # fmt: skip
_STEPS = {"w": 0.05, "wa": 0.15, "HMCode_logT_AGN": 0.1, "ns": 0.02, "mnu": 0.03}
_RELATIVE_STEP, _STEP_FROM_ZERO = 0.03, 0.01
#: Each stand-in, and the parameter of CAMB's that it replaces.
STAND_INS = {"Omega_m": "omch2", "Omega_b": "ombh2", "sigma8": "As"}
KNOWN = (*STAND_INS, *_USUAL, *(name for name in PLANCK_2018 if name != "halofit_version"))


@dataclass(frozen=True, eq=False)
class SteppedCosmologies:
    """`stepped` has each parameter's lower and upper cosmology, and the distance between them.

    They are all at one As, as σ₈ would take a further run for each. With `holds_sigma8`, the
    slopes are turned into those at one σ₈.
    """

    parameters: dict[str, Any]
    central: Cosmology
    free: tuple[str, ...]
    stepped: dict[str, tuple[Cosmology, Cosmology, float]]
    holds_sigma8: bool

    @classmethod
    def about(cls, given: Mapping[str, Any], free: Sequence[str], z_max: float) -> Self:
        """What is neither `free` nor `given` is held at Planck 2018, under CAMB's name."""
        parameters = _completed(given, free)
        holds_sigma8 = "sigma8" in free or ("sigma8" in given and "As" not in free)
        stepped = {}
        for name in dict.fromkeys([*(n for n in free if n != "sigma8"), *["As"] * holds_sigma8]):
            value = check_number(parameters[name], f"cosmology: {name}")
            step = _STEPS.get(name, _RELATIVE_STEP * abs(value) or _STEP_FROM_ZERO)
            ends = max(value - step, 0) if name == "mnu" else value - step, value + step
            low, high = (camb_cosmology(parameters | {name: end}, z_max=z_max) for end in ends)
            stepped[name] = low, high, ends[1] - ends[0]
        central = camb_cosmology(parameters, z_max=z_max)
        return cls(parameters, central, tuple(free), stepped, holds_sigma8)

    def slopes(self, function: Callable[[Cosmology], Any]) -> dict[str, Floats]:
        """Its derivative by each free parameter, with the others held."""
        slopes = self._at_one_amplitude(function)
        if self.holds_sigma8:
            of_sigma8 = self._at_one_amplitude(_sigma8)
            by_sigma8 = slopes.pop("As") / of_sigma8["As"]
            slopes = {name: slope - by_sigma8 * of_sigma8[name] for name, slope in slopes.items()}
            slopes["sigma8"] = by_sigma8
        return {name: slopes[name] for name in self.free}

    def derived_slopes(self) -> dict[str, dict[str, Floats]]:
        return {
            "S8": self.slopes(lambda cosmology: cosmology.s8),
            "Omega_m": self.slopes(lambda cosmology: cosmology.omega_m),
            "sigma8": self.slopes(_sigma8),
        }

    def _at_one_amplitude(self, function: Callable[[Cosmology], Any]) -> dict[str, Floats]:
        return {
            name: (function(high) - function(low)) / distance
            for name, (low, high, distance) in self.stepped.items()
        }


def _sigma8(cosmology: Cosmology) -> float:
    return float(cosmology.s8 / np.sqrt(cosmology.omega_m / 0.3))


def _completed(given: Mapping[str, Any], free: Sequence[str]) -> dict[str, Any]:
    """With a value for each free parameter, and As in place of σ₈."""
    parameters = dict(given)
    if any(name.startswith("HMCode") for name in (*free, *given)):
        is_2016 = "HMCode_A_baryon" in (*free, *given)
        parameters.setdefault("halofit_version", "mead2016" if is_2016 else "mead2020_feedback")
    if {"w", "wa"} & {*free, *given}:
        parameters.setdefault("dark_energy_model", "ppf")
    with camb_refusals():
        settings = camb_parameters(parameters)
    values = {"Omega_m": settings.omegam, "Omega_b": settings.omegab, "H0": settings.H0}
    values |= {"omch2": settings.omch2, "ombh2": settings.ombh2, "As": settings.InitPower.As}
    for stand_in, own in STAND_INS.items():
        if stand_in in free and own in free:
            raise InputError(f"priors: '{stand_in}' and '{own}' cannot both be free. Remove one.")
        stands_in = stand_in in free or (stand_in in given and own not in free)
        kept = stand_in if stands_in and stand_in in values else own
        parameters = {k: v for k, v in parameters.items() if k not in (stand_in, own)}
        parameters[kept] = values[kept]
    usual = {**PLANCK_2018, **_USUAL}
    return {name: usual[name] for name in free if name in usual} | parameters
