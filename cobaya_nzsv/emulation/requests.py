"""What a chain asks of its Boltzmann code, and what the answers depend on."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from inspect import signature
from typing import Any

import numpy as np
from cobaya.model import Model
from cobaya.tools import get_external_function

from ..cobaya_bridge.interfaces import emulator_of, shear_terms
from ..core.errors import InputError
from ..core.fingerprints import fingerprint
from ..cosmology.emulator import BACKGROUND, Needs

POWER = ("Pk_grid", "Pk_interpolator")
#: The options of a code that do not bear on its results.
_HARMLESS = ("path", "python_path", "speed", "stop_at_error", "version")
_STAMP_LENGTH = 12  # as released tables hold them
SAME_REDSHIFT = 1e-7
MATTER = ("delta_tot", "delta_tot")


def needs_of(requests: Iterable[tuple[str, Any]], parameters: Collection[str]) -> Needs:
    """Pool Cobaya's requirements. `parameters` are the names that are derived parameters."""
    power_z, z, k_max, derived = [0.0], [0.0], 0.0, []
    for name, options in requests:
        if name in POWER and set(np.ravel(options.get("vars_pairs") or MATTER)) == set(MATTER):
            power_z += np.ravel(options["z"]).tolist()
            k_max = max(k_max, options["k_max"])
        elif name in BACKGROUND:
            z += np.ravel(options["z"]).tolist()
        elif name in parameters:
            derived.append(name)
        else:
            what = f"{name} of other than all matter" if name in POWER else name
            raise InputError(
                f"a likelihood needs {what}, but an emulator has only the matter power, distances "
                "and derived parameters. Run this chain on the Boltzmann code itself."
            )
    return Needs(_distinct(power_z), k_max, _distinct(z), tuple(sorted(set(derived))))


def _distinct(z: list[float]) -> Any:
    ordered = np.sort(z)
    return ordered[np.append(True, np.diff(ordered) > SAME_REDSHIFT)]


def definitions(model: Model, inputs: Iterable[str], axes: Collection[str]) -> dict[str, Any]:
    """The fixed value or the formula of each parameter that leads from `axes` to the `inputs`."""
    params, pending, found = model.info()["params"], list(inputs), {}
    for name in pending:
        if name in axes or name in found:
            continue
        value = (params.get(name) or {}).get("value")
        found[name] = " ".join(value.split()) if isinstance(value, str) else value
        if isinstance(value, str) or callable(value):
            pending += (arguments := list(signature(get_external_function(value)).parameters))
        if callable(value):
            found[name] = f"a function of {', '.join(arguments)}"
    return found


def data_stamps(model: Model) -> list[str]:
    """What the posterior depends on: each likelihood, and the files and points of our own."""
    stamps = [type(each).__name__ for name, each in model.likelihood.items() if name != "one"]
    for component in model.components:
        if component is not emulator_of(model):
            stamps += re.findall(r"\.sha(\w+)", str(component.get_version()))
    stamps += [fingerprint(term.data.values)[:_STAMP_LENGTH] for term in shear_terms(model)]
    return sorted(set(stamps))


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    """The keys whose values differ, in words."""
    return "; ".join(
        f"{key} was {old.get(key, 'not set')}, and is {new.get(key, 'not set')}"
        for key in sorted({*old, *new})
        if old.get(key) != new.get(key)
    )


def plain(code: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a code that bear on its results, as one level of JSON."""
    ((name, options),) = code.items()
    options = {key: value for key, value in (options or {}).items() if key not in _HARMLESS}
    extra = options.pop("extra_args", None) or {}
    return json.loads(json.dumps({"the code": name, **options, **extra}, default=described))


def described(value: object) -> str:
    """Its text without the addresses of any functions, which differ between processes."""
    return re.sub(r" at 0x[0-9a-f]+", "", str(value))
