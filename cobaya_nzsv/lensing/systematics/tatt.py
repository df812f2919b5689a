"""Intrinsic alignments by tidal alignment and tidal torquing (TATT; Blazek et al. 2019).

With x = (1 + z)/(1 + z₀) and r = C₁ρ_crit, in DES's convention,

    C₁ = −A_IA r Ω_m x^eta_IA / D,     C_δ = b_TA C₁,     C₂ = 5 A2_IA r Ω_m x^eta2_IA / D².

The terms in the non-linear power are those of NLA. The rest are FAST-PT's one-loop spectra, from
the linear power today, times D⁴.
"""

from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...core.arrays import Floats, Ints
from ...core.compiled import njit
from ...cosmology.tables import Cosmology
from ..line_of_sight import LineOfSight
from ..signal import Kernel, Signal, Term
from .alignments import ALIGNMENT_SCALE, NonLinearAlignments
from .interface import Effect, Nuisance

_K = np.geomspace(1e-5, 1e3, 160)
_TRUSTED = (_K > 1e-4) & (_K < 1e2)  # the transforms ring near the ends
_TAPERED_SHARE = 0.75  # FAST-PT's C_window


@cache
def _fast_pt() -> Any:
    from .fast_pt import AlignmentIntegrals  # late, as FAST-PT is slow to import

    return AlignmentIntegrals(_K)


def one_loop_spectra(cosmology: Cosmology, k: Floats) -> Floats:
    """Eight arrays like `k`: the two that cross with matter, then δδ, 22 and δ2 of E and of B."""
    linear = cosmology.power_at(cosmology.z[:1], _K, linear=True)[0]
    code = _fast_pt()
    a00e, c00e, a0e0e, a0b0b = code.IA_ta(linear, C_window=_TAPERED_SHARE)
    ae2e2, ab2b2 = code.IA_tt(linear, C_window=_TAPERED_SHARE)
    a0e2, b0e2, d0ee2, d0bb2 = code.IA_mix(linear, C_window=_TAPERED_SHARE)
    spectra = np.array([a00e + c00e, a0e2 + b0e2, a0e0e, ae2e2, d0ee2, a0b0b, ab2b2, d0bb2])
    # Over this shape, each spectrum is nearly level at large k, where it is then held.
    shape = linear * _K**2 / (_K**2 + 1e-4) + linear.max() / (1 + (_K / 0.01) ** 4)
    ln_k, wanted = np.log(_K[_TRUSTED]), np.log(k)
    inside = np.clip(wanted, ln_k[0], ln_k[-1])
    ratios = CubicSpline(ln_k, (spectra / shape)[:, _TRUSTED], axis=1)(inside)
    ln_shape = CubicSpline(np.log(_K), np.log(shape))
    beyond = np.maximum(wanted - ln_k[-1], 0) * ln_shape(ln_k[-1], 1)
    return ratios * np.exp(ln_shape(inside) + beyond)


@dataclass(frozen=True)
class TidalAlignments(NonLinearAlignments):
    """One set of amplitudes serves all the bins. Without `b_modes`, ξ± have the E modes alone."""

    b_modes: bool = True

    def parameters(self, n_bins: int) -> list[str]:
        return ["A_IA", "eta_IA", "A2_IA", "eta2_IA", "b_TA"]

    def switches(self, n_bins: int) -> dict[str, list[str]]:
        return {"tidal alignment": ["A_IA"], "terms of TATT beyond NLA": ["A2_IA", "b_TA"]}

    def effect(self, line: LineOfSight) -> Effect:
        linear_part, growth = super().effect(line), line.cosmology.growth_at(line.z)
        spectra = one_loop_spectra(line.cosmology, line.wavenumbers) * growth[:, None] ** 4
        weights = np.array([line.weights(spectrum) for spectrum in spectra[:5]])
        if self.b_modes:
            weights[2:] += [line.weights(spectrum, b_modes=True) for spectrum in spectra[5:]]
        strength = ALIGNMENT_SCALE * line.cosmology.omega_m / growth
        ln_ratio = np.log((1 + line.z) / (1 + self.pivot))[:, None]
        local = line.local_kernel(np.ones(len(line.z)))
        weights, unresolved = weights.astype(np.float32), line.unresolved()  # to stay in the cache

        def aligned(signal: Signal, nuisance: Nuisance) -> Signal:
            c1 = -nuisance.value("A_IA") * np.exp(ln_ratio * nuisance.value("eta_IA"))
            c2 = 5 * nuisance.value("A2_IA") * np.exp(ln_ratio * nuisance.value("eta2_IA"))
            c1, c2 = c1 * strength[:, None], c2 * (strength / growth)[:, None]
            cd = nuisance.value("b_TA") * c1
            one_step = cd.shape[1] == c2.shape[1] == 1
            add = _with_one_step if one_step else _with_many_steps
            return add(linear_part(signal, nuisance), local, weights, unresolved, (c1, cd, c2))

        return aligned


def _with_one_step(
    signal: Signal, local: Kernel, weights: Floats, unresolved: Floats, c: tuple[Floats, ...]
) -> Signal:
    """The one-loop spectra as two terms, which is all that a marginalisation then has to move."""
    c1, cd, c2 = (each[:, 0] for each in c)
    with_matter, with_itself, rough = _summed(weights, unresolved, signal.data.bins, c1, cd, c2)
    terms = Term(with_matter, signal.terms[0].kernel, partner=local), Term(with_itself, local)
    return signal.plus_terms(*terms).plus_offset(rough)


def _with_many_steps(
    signal: Signal, local: Kernel, weights: Floats, unresolved: Floats, c: tuple[Floats, ...]
) -> Signal:
    """The same sum, with a term for each spectrum and its amplitude at every step."""
    c1, cd, c2 = np.broadcast_arrays(*c)
    lensing, missed = signal.terms[0].kernel, unresolved[*signal.data.bins.T]
    crossed = zip(weights, (2 * cd, 2 * c2), strict=False)
    own = list(zip(weights, (2 * c1 * cd, 2 * c1 * c2, cd**2, c2**2, 2 * cd * c2), strict=True))
    terms = [Term(each, lensing, partner=local, amplitude=factor) for each, factor in crossed]
    terms += [Term(each, local, amplitude=factor) for each, factor in own]
    rough = reduce(np.add, [(each * missed) @ factor for each, factor in own])
    return signal.plus_terms(*terms).plus_offset(rough)


@njit(cache=True, fastmath=True)
def _summed(
    weights: Floats, unresolved: Floats, bins: Ints, c1: Floats, cd: Floats, c2: Floats
) -> tuple[Floats, Floats, Floats]:
    """The weights of the spectrum with matter and of the shapes' own, and what a rough n(z) adds.

    Torquing can make the shapes' own so large that structure between the nodes shows.
    """
    with_matter, with_itself = np.empty(weights.shape[1:]), np.empty(weights.shape[1:])
    rough = np.zeros(len(bins))
    for p in range(len(bins)):
        total, missed = 0.0, unresolved[bins[p, 0], bins[p, 1]]
        for n in range(len(c1)):
            crossed = 2 * (cd[n] * weights[0, p, n] + c2[n] * weights[1, p, n])
            own = cd[n] ** 2 * weights[2, p, n] + c2[n] ** 2 * weights[3, p, n]
            own += 2 * cd[n] * c2[n] * weights[4, p, n] + c1[n] * crossed
            with_matter[p, n], with_itself[p, n] = crossed, own
            total += own * missed[n]
        rough[p] = total
    return with_matter, with_itself, rough
