"""What a systematic must say, and the values of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ..line_of_sight import LineOfSight
from ..signal import Signal

_FIELDS = {"A_IA": "alignment_amplitude", "eta_IA": "alignment_slope", "shear_m": "shear_bias"}


def names_by_bin(name: str, n_bins: int) -> list[str]:
    """name_1, name_2, …"""
    return [f"{name}_{i + 1}" for i in range(n_bins)]


def as_rows(values: Sequence[Any]) -> Floats:
    """(value, step), from some that are numbers and any that have a number for each step."""
    if any(isinstance(value, np.ndarray) for value in values):
        return np.array(np.broadcast_arrays(*values), float).reshape(len(values), -1)
    return np.array(values, float)[:, None]


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The systematics' parameters. Any that is not given is 0.

    `named` takes each by its name in a chain, so a new systematic needs no field here. The other
    three are short for A_IA, eta_IA and shear_m. A_IA and m may differ between bins.
    A named value may be an array, with one number for each of many steps.
    """

    alignment_amplitude: Floats | float = 0.0
    alignment_slope: float = 0.0
    shear_bias: Floats | float = 0.0
    named: Mapping[str, Any] = field(default_factory=dict)

    def value(self, name: str) -> Any:
        if name in self.named:
            return self.named[name]
        return getattr(self, _FIELDS[name]) if name in _FIELDS else 0.0

    def by_bin(self, name: str, n_bins: int) -> Floats:
        """name_1, name_2, … as (bin, step), with `name` itself for those that are not given."""
        shared = self.named.get(name)
        defaults = np.full(n_bins, self.value(name), float) if shared is None else [shared] * n_bins
        own = zip(names_by_bin(name, n_bins), defaults, strict=True)
        return as_rows([self.named.get(own_name, default) for own_name, default in own])


#: What a systematic does to the signal, for some values of its parameters.
Effect = Callable[[Signal, Nuisance], Signal]


class Systematic(ABC):
    """Its effect may add a kernel, a `Term` or an offset to the signal, or multiply it."""

    #: Whether its slopes are nearly the same wherever the model fits the data. The fast sampler
    #: then integrates over those of its parameters that have Gaussian priors.
    is_nearly_linear = False

    @abstractmethod
    def parameters(self, n_bins: int) -> list[str]:
        """Their names in a chain."""

    def switches(self, n_bins: int) -> dict[str, list[str]]:
        """Each of its parts, in words, and the parameters that switch it off if all are 0."""
        return {}

    @abstractmethod
    def effect(self, line: LineOfSight) -> Effect:
        """Does the slow work of one cosmology. The result is called for one step, or many."""
