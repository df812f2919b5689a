"""A correlated Gaussian prior on some nuisance parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats


def normal_of(name: str) -> str:
    """The name of the unit normal that is sampled in a parameter's place."""
    return f"{name}_normal"


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """parameters = mean + root @ unit normals. Any sampler finds those easy, however correlated."""

    names: tuple[str, ...]
    mean: Floats
    root: Floats

    def values(self, sampled: Mapping[str, float]) -> dict[str, float]:
        normals = np.array([sampled.get(normal_of(name), 0.0) for name in self.names])
        return dict(zip(self.names, (self.mean + self.root @ normals).tolist(), strict=True))
