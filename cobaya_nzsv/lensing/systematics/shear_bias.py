"""The multiplicative bias of the measured shear."""

from ..line_of_sight import LineOfSight
from ..signal import Signal
from .interface import Effect, Nuisance, Systematic, names_by_bin


class ShearBias(Systematic):
    """Multiplies each point of the bins i and j by (1 + m_i)(1 + m_j)."""

    is_nearly_linear = True

    def parameters(self, n_bins: int) -> list[str]:
        return names_by_bin("shear_m", n_bins)

    def effect(self, line: LineOfSight) -> Effect:
        def biased(signal: Signal, nuisance: Nuisance) -> Signal:
            calibration = 1 + nuisance.by_bin("shear_m", signal.data.n_bins)
            first, second = calibration[signal.data.bins.T]
            return signal.times(first * second)

        return biased
