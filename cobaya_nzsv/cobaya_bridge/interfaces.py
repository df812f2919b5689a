"""What the sampler and the results ask of our components."""

from typing import Any

from cobaya.model import Model


def shear_terms(model: Model) -> list[Any]:
    return [each for each in model.components if hasattr(each, "whitened_prediction")]


def outside_likelihoods(model: Model) -> list[str]:
    """Those that are no shear likelihood of ours, nor a sum of some."""
    terms = set(shear_terms(model))
    return [
        name
        for name, each in model.likelihood.items()
        if not terms & {each, *each._helpers.values()}
    ]
