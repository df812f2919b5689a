"""A correlated Gaussian prior on some nuisance parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Floats
from .interface import as_rows


def normal_of(name: str) -> str:
    """The name of the unit normal that is sampled in a parameter's place."""
    return f"{name}_normal"


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """parameters = mean + root @ unit normals. Any sampler finds those easy, however correlated."""

    names: tuple[str, ...]
    mean: Floats
    root: Floats

    def marginal(self, names: Sequence[str]) -> "GaussianPrior":
        """That of some of its parameters, whatever the others are."""
        if tuple(names) == self.names:
            return self
        rows = [self.names.index(name) for name in names]
        covariance = self.root[rows] @ self.root[rows].T
        return GaussianPrior(tuple(names), self.mean[rows], np.linalg.cholesky(covariance))

    def values(self, sampled: Mapping[str, Any]) -> dict[str, Any]:
        """Numbers for one step, or arrays for many."""
        normals = as_rows([sampled.get(normal_of(name), 0.0) for name in self.names])
        values = self.mean[:, None] + self.root @ normals
        by_name = values[:, 0].tolist() if values.shape[1] == 1 else values
        return dict(zip(self.names, by_name, strict=True))
