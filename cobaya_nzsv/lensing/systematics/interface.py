"""What a systematic must say, and the values of its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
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


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The systematics' parameters. Any that is not given is 0.

    `named` takes each by its name in a chain, so a new systematic needs no field here. The other
    three are short for A_IA, eta_IA and shear_m. A_IA and m may differ between bins.
    """

    alignment_amplitude: Floats | float = 0.0
    alignment_slope: float = 0.0
    shear_bias: Floats | float = 0.0
    named: Mapping[str, float] = field(default_factory=dict)

    def value(self, name: str) -> Any:
        if name in self.named:
            return self.named[name]
        return getattr(self, _FIELDS[name]) if name in _FIELDS else 0.0

    def by_bin(self, name: str, n_bins: int) -> Floats:
        """name_1, name_2, …, with the value of `name` itself for those that are not given."""
        values = np.full(n_bins, self.value(name), float)
        for b, own_name in enumerate(names_by_bin(name, n_bins)):
            if own_name in self.named:
                values[b] = self.named[own_name]
        return values


#: What a systematic does to the signal, for some values of its parameters.
Effect = Callable[[Signal, Nuisance], Signal]


class Systematic(ABC):
    """Its effect may add a kernel, a `Term` or an offset to the signal, or multiply it."""

    @abstractmethod
    def parameters(self, n_bins: int) -> list[str]:
        """Their names in a chain."""

    @abstractmethod
    def effect(self, line: LineOfSight) -> Effect:
        """Called once for a cosmology, for the slow work. The result is called at every step."""
