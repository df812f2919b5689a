"""What each sampled parameter does, which decides how it is treated."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from cobaya.model import Model

from ..cobaya_bridge.interfaces import outside_likelihoods, shear_terms
from ..core.arrays import Floats, Ints
from ..core.errors import InputError

USE_MCMC = "Use 'sampler: {mcmc: }' for this input."


@dataclass(frozen=True, eq=False)
class Roles:
    """Indices into the sampled parameters.

    Attributes
    ----------
    cosmology
        Those that reach the Boltzmann code.
    normal
        Those of the shear alone that have a Gaussian prior. Most are nearly linear.
    of_terms
        For each shear term, all of its own but the cosmology's.
    """

    cosmology: Ints
    normal: Ints
    of_terms: tuple[Ints, ...]
    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, model: Model, cosmology: tuple[str, ...]) -> Self:
        """Refuses what the surrogate cannot follow."""
        names, terms = list(model.parameterization.sampled_params()), shear_terms(model)
        if not terms:
            raise InputError(f"it needs one of cobaya_nzsv's shear likelihoods. {USE_MCMC}")
        if not all(term.nz_theory.is_smooth for term in terms if term.nz_theory):
            raise InputError(f"hyperrank's likelihood is not smooth. Use modes. Or: {USE_MCMC}")
        users = {
            name: set(model.sampled_dependence[name]) for name in names if name not in cosmology
        }
        for likelihood in outside_likelihoods(model):
            for name in (name for name in users if model.likelihood[likelihood] in users[name]):
                raise InputError(
                    f"{likelihood} depends on {name}. Beside the shear, it takes only likelihoods "
                    f"of the parameters that reach the Boltzmann code. {USE_MCMC}"
                )
        priors, under_others = model.prior.pdf, _under_external_priors(model)
        normal = [
            i
            for i, name in enumerate(names)
            if name in users and priors[i].dist.name == "norm" and name not in under_others
        ]
        of_terms = [[names.index(name) for name in users if term in users[name]] for term in terms]
        return cls(
            np.array([names.index(name) for name in cosmology]),
            np.array(normal, int),
            tuple(np.array(each, int) for each in of_terms),
            np.array([prior.median() for prior in priors]),
            np.array([prior.std() for prior in priors]),
        )


def _under_external_priors(model: Model) -> set[str]:
    direct, derived = model.prior.external_dependence, model.parameterization.input_dependencies
    return set(direct).union(*(derived.get(name, ()) for name in direct))
