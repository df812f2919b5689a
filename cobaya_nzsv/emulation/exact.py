"""A chain's Boltzmann code on its own, with the chain's settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from cobaya.input import update_info
from cobaya.likelihood import Likelihood
from cobaya.model import Model
from scipy.interpolate import CubicSpline

from ..cobaya_bridge.class_power import extend_class_power
from ..cobaya_bridge.own_camb import check_own_camb
from ..cosmology.emulator import BACKGROUND, Needs, Products

#: What Cobaya fills in for one model, and what would stop a run at a point where the code fails.
_OF_ONE_MODEL = ("input_params", "output_params", "version", "stop_at_error")


def on_its_own(entry: Mapping[str, Any]) -> dict[str, Any]:
    """A theory's entry in a model's record, as it would be written for another model."""
    return {key: value for key, value in entry.items() if key not in _OF_ONE_MODEL}


class _Asker(Likelihood):
    """A likelihood that only makes the code compute what it `requires`."""

    requires: Any

    def logp(self, **params: Any) -> float:
        return 0.0


@dataclass(frozen=True, eq=False)
class ExactCode:
    """A Boltzmann code as a function of its parameters, which gives what a chain `needs`.

    `code` is its entry under `theory`. Of its `inputs`, those that vary have the value None.
    """

    code: Mapping[str, Any]
    inputs: Mapping[str, Any]
    needs: Needs
    packages_path: str | None = None

    @property
    def name(self) -> str:
        """The Boltzmann code's, which comes after any theories that it depends on."""
        return list(self.code)[-1]

    @cached_property
    def _model(self) -> Model:
        free = {"prior": {"dist": "norm", "loc": 0, "scale": 1}}
        params = {name: free if value is None else value for name, value in self.inputs.items()}
        power = {"z": self.needs.power_z, "k_max": self.needs.k_max, "nonlinear": (False, True)}
        requires = {"Pk_grid": power | {"vars_pairs": [("delta_tot", "delta_tot")]}}
        requires |= {name: {"z": self.needs.z} for name in BACKGROUND}
        asker = {"external": _Asker, "requires": requires | dict.fromkeys(self.needs.derived)}
        info: Any = {"theory": dict(self.code), "likelihood": {"asker": asker}, "params": params}
        info = update_info(info)
        model = Model(info["params"], info["likelihood"], None, info["theory"], self.packages_path)
        check_own_camb(model.theory.values())
        extend_class_power(model.provider.requirement_providers["Pk_grid"])
        return model

    def __call__(self, values: Mapping[str, Any]) -> Products | None:
        """Its results for these inputs. None where it fails, which in a chain rejects the point."""
        point = {name: values[name] for name, fixed in self.inputs.items() if fixed is None}
        if not np.isfinite(self._model.loglike(point, return_derived=False)):
            return None
        provider, z = self._model.provider, self.needs.z
        (k, given_z, linear), (_, other_z, power) = (
            provider.get_Pk_grid(nonlinear=flag) for flag in (False, True)
        )
        background = [getattr(provider, f"get_{name}")(z) for name in BACKGROUND[:2]]
        background.append(provider.get_Hubble(z, units="1/Mpc"))
        derived = np.array(provider.get_param(self.needs.derived), float)
        positive = all(np.all(np.isfinite(p) & (p > 0)) for p in (linear, power))
        if not (positive and np.all(np.isfinite(background)) and np.all(np.isfinite(derived))):
            return None
        tables = [self._at_redshifts(given_z, linear), self._at_redshifts(other_z, power)]
        return Products(k, np.array(tables), np.array(background), derived)

    def _at_redshifts(self, given_z: Any, power: Any) -> Any:
        """The power at the redshifts that were asked for. CLASS gives it at its own."""
        known, order = np.unique(given_z, return_index=True)
        spline = CubicSpline(np.log1p(known), np.log(power[order]))
        return np.exp(spline(np.log1p(self.needs.power_z)))
