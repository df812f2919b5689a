"""Intrinsic alignments, in the non-linear alignment (NLA) model."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats
from ..line_of_sight import LineOfSight
from ..signal import Signal
from .interface import Effect, Nuisance, Systematic, names_by_bin

#: C₁ρ_crit, with C₁ = 5×10⁻¹⁴ h⁻² Mpc³/M_⊙ (Bridle & King 2007).
ALIGNMENT_SCALE = 0.01387683


@dataclass(frozen=True)
class NonLinearAlignments(Systematic):
    """Adds −A_IA C₁ρ_crit Ω_m/D(z) [(1+z)/(1+z₀)]^η n_i dz/dχ to q_i, with z₀ the `pivot`."""

    pivot: float = 0.62

    def parameters(self, n_bins: int) -> list[str]:
        return ["A_IA", "eta_IA", *names_by_bin("A_IA", n_bins)]

    def switches(self, n_bins: int) -> dict[str, list[str]]:
        return {"intrinsic alignments": ["A_IA", *names_by_bin("A_IA", n_bins)]}

    def amplitudes(self, nuisance: Nuisance, n_bins: int) -> Floats:
        """(bin, step)."""
        return nuisance.by_bin("A_IA", n_bins)

    def effect(self, line: LineOfSight) -> Effect:
        growth = line.cosmology.growth_at(line.z)
        kernel = line.local_kernel(-ALIGNMENT_SCALE * line.cosmology.omega_m / growth)
        ln_ratio = np.log((1 + line.z) / (1 + self.pivot))[:, None]

        def aligned(signal: Signal, nuisance: Nuisance) -> Signal:
            amplitude = self.amplitudes(nuisance, signal.data.n_bins)
            evolution = np.exp(ln_ratio * nuisance.value("eta_IA"))
            return signal.plus_kernel(amplitude[:, None] * evolution, kernel)

        return aligned
