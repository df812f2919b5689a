"""Shapes that add to the measured shear, such as the leakage of the PSF."""

from dataclasses import dataclass

from ...core.arrays import Floats
from ..line_of_sight import LineOfSight
from ..signal import Signal
from .interface import Effect, Nuisance, Systematic, as_rows, names_by_bin


@dataclass(frozen=True, eq=False)
class Templates(Systematic):
    """Adds Σ p_a T_a for `shapes` of (point, a), or Σ p_a p_b T_ab for those of (point, a, b).

    The parameters p are `name`_1, `name`_2, …
    """

    name: str
    shapes: Floats
    is_nearly_linear = True

    def parameters(self, n_bins: int) -> list[str]:
        return names_by_bin(self.name, self.shapes.shape[1])

    def switches(self, n_bins: int) -> dict[str, list[str]]:
        return {f"template '{self.name}'": self.parameters(n_bins)}

    def effect(self, line: LineOfSight) -> Effect:
        names = self.parameters(0)

        def added(signal: Signal, nuisance: Nuisance) -> Signal:
            amplitudes = as_rows([nuisance.value(name) for name in names])
            offset = self.shapes @ amplitudes
            if offset.ndim == 3:
                offset = (offset * amplitudes).sum(axis=1)
            return signal.plus_offset(offset)

        return added
