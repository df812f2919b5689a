"""The matter power of a chain's own theory code, at the middle and the corners of its prior."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from cobaya.model import Model

from ..cobaya_bridge.internals import dependencies_of
from ..core.arrays import Floats
from ..cosmology.emulator import Needs
from ..cosmology.tables import Cosmology, redshift_grid
from .exact import ExactCode, on_its_own

_HELD_SHARE = 0.95  # of a prior without bounds
_JUST_INSIDE = 0.999


def cosmologies_over_prior(
    model: Model, theory: Any, z_max: float, k_max: float
) -> Iterator[Cosmology]:
    """Those of a copy of `theory`, with any theories that it needs. Failed points are left out."""
    family = [each for each in model.theory.values() if each in dependencies_of(model, theory)]
    family.append(theory)
    entries, fixed = model.info()["theory"], model.parameterization.constant_params()
    code = {
        name: on_its_own(entries[name])
        for name in (each.get_name() for each in family)
        if name in entries
    }
    inputs = {name: fixed.get(name) for each in family for name in each.input_params}
    z = redshift_grid(z_max)
    exact = ExactCode(code, inputs, Needs(z, k_max, z, ("omegam",)), theory.packages_path)
    done = []
    for point in _middle_and_corners(model):
        values = model.parameterization.to_input(point)
        own = [values[name] for name, value in inputs.items() if value is None]
        if own in done:
            continue
        done.append(own)
        if products := exact(values):
            (linear, power), (radial, angular, hubble) = products.power, products.background
            omega_m = float(products.derived[0])
            yield Cosmology(
                z, products.k, power, linear, radial, angular * (1 + z), hubble, omega_m
            )


def _middle_and_corners(model: Model) -> Floats:
    """The prior's middle, and four corners in which neighbouring parameters meet in every way."""
    if not model.prior.d():
        return np.empty((1, 0))
    whole, most = (np.array([p.interval(s) for p in model.prior.pdf]) for s in (1, _HELD_SHARE))
    low, high = np.where(np.isfinite(whole), whole, most).T
    same, alternate = np.ones(len(low)), (-1.0) ** np.arange(len(low))
    signs = np.array([0 * same, same, -same, alternate, -alternate])
    return (low + high) / 2 + _JUST_INSIDE * signs * (high - low) / 2
