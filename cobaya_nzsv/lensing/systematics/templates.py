"""Shapes that add to the measured shear, such as the leakage of the PSF."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..line_of_sight import LineOfSight
from ..signal import Signal
from .interface import Effect, Nuisance, Systematic, names_by_bin


@dataclass(frozen=True, eq=False)
class Templates(Systematic):
    """Adds Σ p_a T_a for `shapes` of (point, a), or Σ p_a p_b T_ab for those of (point, a, b).

    The parameters p are `name`_1, `name`_2, …
    """

    name: str
    shapes: Floats

    def parameters(self, n_bins: int) -> list[str]:
        return names_by_bin(self.name, self.shapes.shape[1])

    def effect(self, line: LineOfSight) -> Effect:
        names = self.parameters(0)

        def added(signal: Signal, nuisance: Nuisance) -> Signal:
            amplitudes, offset = np.array([nuisance.value(name) for name in names]), self.shapes
            while offset.ndim > 1:
                offset = offset @ amplitudes
            return signal.plus_offset(offset)

        return added
