"""Intrinsic alignments of red galaxies that grow with halo mass, as in KiDS-Legacy."""

from dataclasses import dataclass

from ...core.arrays import Floats
from .alignments import NonLinearAlignments
from .interface import Nuisance, as_rows, names_by_bin

_LOG_PIVOT_MASS = 13.5  # in M_⊙/h


@dataclass(frozen=True)
class HaloMassAlignments(NonLinearAlignments):
    """NLA, in which bin i has the amplitude A_IA f_i (M_i/10^13.5)^beta_IA (Wright et al. 2025)."""

    red_fractions: tuple[float, ...] = ()

    def parameters(self, n_bins: int) -> list[str]:
        return ["A_IA", "eta_IA", "beta_IA", *names_by_bin("log_mass", n_bins)]

    def switches(self, n_bins: int) -> dict[str, list[str]]:
        masses = names_by_bin("log_mass", n_bins)
        return {
            "intrinsic alignments": ["A_IA"],
            "slope of the alignments with mass": ["beta_IA"],
            "halo masses": masses,
        }

    def amplitudes(self, nuisance: Nuisance, n_bins: int) -> Floats:
        names = names_by_bin("log_mass", n_bins)
        log_mass = as_rows([nuisance.named.get(name, _LOG_PIVOT_MASS) for name in names])
        scaling = 10 ** (nuisance.value("beta_IA") * (log_mass - _LOG_PIVOT_MASS))
        return nuisance.value("A_IA") * as_rows(self.red_fractions) * scaling
