"""Evaluating a part of a model, and turning the quantiles of its priors into parameters."""

from collections.abc import Iterable, Mapping

import numpy as np
from cobaya.model import Model
from cobaya.theory import Theory
from scipy.special import ndtr

from ..core.arrays import Floats
from .internals import dependencies_of


class PartOfModel:
    """Some components and all that they depend on, without the rest."""

    def __init__(self, model: Model, components: Iterable[object]) -> None:
        wanted = [each for each in model.components if each in set(components)]
        needed = set(wanted).union(*(dependencies_of(model, each) for each in wanted))
        self._provider = model.provider
        #: In an order in which each comes after those that it needs.
        self.components: list[Theory] = sorted(
            (each for each in model.components if each in needed),
            key=lambda each: len(dependencies_of(model, each)),
        )

    def compute(self, inputs: Mapping[str, float]) -> bool:
        """At the model's input parameters, with no cache. False if a component rejects them."""
        self._provider.set_current_input_params(inputs)
        return all(
            each.check_cache_and_compute(
                {name: inputs[name] for name in each.input_params}, want_derived=True, cached=False
            )
            for each in self.components
        )


def from_normals(model: Model, normals: Floats, columns: Iterable[int]) -> Floats:
    """Some sampled parameters, at the quantiles of their priors that these unit normals have."""
    values = np.empty(normals.shape)
    for index, column in enumerate(columns):
        prior, normal = model.prior.pdf[column], normals[:, index]
        if prior.dist.name == "norm":  # whose far tails a quantile would lose by rounding
            values[:, index] = prior.kwds.get("loc", 0) + prior.kwds.get("scale", 1) * normal
        else:
            values[:, index] = prior.ppf(np.minimum(ndtr(normal), np.nextafter(1, 0)))
    return values
