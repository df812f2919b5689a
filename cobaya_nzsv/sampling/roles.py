"""What each sampled parameter does, which decides how it is treated."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from cobaya.model import Model

from ..cobaya_bridge.interfaces import GivesShear, outside_likelihoods, shear_terms
from ..cobaya_bridge.internals import dependencies_of
from ..core.arrays import Floats, Ints
from ..core.errors import InputError


@dataclass(frozen=True, eq=False)
class Roles:
    """The sampled parameters by their indices.

    Attributes
    ----------
    cosmology
        Those that reach the Boltzmann code.
    linear
        Those with a Gaussian prior that move only what is nearly linear: shear biases, templates
        and n(z). The surrogate may integrate over them.
    middle, deviation
        The median and the standard deviation of each one's prior.
    """

    cosmology: Ints
    linear: Ints
    middle: Floats
    deviation: Floats

    @classmethod
    def of(cls, model: Model, cosmology: tuple[str, ...]) -> Self:
        """Refuses what the surrogate cannot follow."""
        names, priors = list(model.parameterization.sampled_params()), model.prior.pdf
        nuisances = [name for name in names if name not in cosmology]
        _check_shear(model, nuisances)
        _check_outside(model, nuisances)
        linear = [
            index
            for index, name in enumerate(names)
            if name in nuisances and priors[index].dist.name == "norm" and _is_linear(model, name)
        ]
        return cls(
            np.array([names.index(name) for name in cosmology]),
            np.array(linear, int),
            np.array([prior.median() for prior in priors]),
            np.array([prior.std() for prior in priors]),
        )

    @property
    def nuisances(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.middle)), self.cosmology)

    def with_none_linear(self) -> Self:
        return replace(self, linear=self.linear[:0])


def inputs_of_term(term: GivesShear) -> list[str]:
    """The input parameters of a shear term and of its n(z)."""
    return [*term.parameters, *(term.nz_theory.parameters if term.nz_theory else ())]


def _inputs_moved_by(model: Model, name: str) -> set[str]:
    """The sampled parameter itself if it is an input, and any formulas of it."""
    own = {name} & set(model.parameterization.input_params())
    return own | set(model.parameterization.sampled_input_dependence()[name])


def _is_linear(model: Model, name: str) -> bool:
    moved, users = _inputs_moved_by(model, name), model.sampled_dependence[name]
    if {name, *moved} & set(model.prior.external_dependence):
        return False
    if any(model.likelihood[each] in users for each in outside_likelihoods(model)):
        return False
    return all(
        moved & set(inputs_of_term(term)) <= set(term.linear_parameters)
        for term in shear_terms(model)
    )


def _check_shear(model: Model, nuisances: list[str]) -> None:
    if not (terms := shear_terms(model)):
        raise InputError("it needs one of cobaya_nzsv's shear likelihoods.")
    for term in terms:
        if term.nz_theory and not term.nz_theory.is_smooth:
            raise InputError("hyperrank's likelihood is not smooth, as that of modes is.")
        for name in nuisances:
            is_direct = _inputs_moved_by(model, name) & set(inputs_of_term(term))
            if term in model.sampled_dependence[name] and not is_direct:
                raise InputError(f"{name} reaches the shear through another package's theory.")


def _check_outside(model: Model, nuisances: list[str]) -> None:
    """They are evaluated one point at a time, which would be far too slow through our n(z)."""
    terms = shear_terms(model)
    ours: set[object] = {*terms, *(term.nz_theory for term in terms)}
    for name in outside_likelihoods(model):
        likelihood = model.likelihood[name]
        moved_by = [each for each in nuisances if likelihood in model.sampled_dependence[each]]
        if moved_by and ours & dependencies_of(model, likelihood):
            raise InputError(f"{name} depends on the shear's n(z), and on {moved_by[0]}.")
