"""COSEBIs and KiDS's band powers, as weighted sums of ξ± at some angles.

    E_n = ∫ dθ θ T_n(θ) ξ+(θ)                                (Schneider, Eifler & Krause 2010)
    B = π/ln(ℓ_hi/ℓ_lo) ∫ dθ θ T(θ) [g+(θ) ξ+(θ) + g−(θ) ξ−(θ)]       (Joachimi et al. 2021)

The first is for the E modes of ξ+ alone, as E_n has no others.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import make_interp_spline
from scipy.special import jv

from ..core.arrays import Floats
from ..core.errors import InputError, check_integer, check_keys, check_number

_RADIANS_PER_ARCMIN = np.pi / 180 / 60
_STEP = 0.1  # in ln θ, between the angles at which ξ± is computed
_MOST_MODES = 30


def _interval(given: Any, what: str) -> tuple[float, float]:
    listed = given if isinstance(given, list | tuple) else []
    ends = [check_number(end, what, positive=True) for end in listed]
    if len(ends) != 2 or ends[1] < 1.5 * ends[0]:
        raise InputError(f"{what} must be [min, max], at least a factor 1.5 apart, not {given!r}.")
    return ends[0], ends[1]


def _quadrature(low: float, high: float, panels: int) -> tuple[Floats, Floats]:
    """Angles, and their d ln θ."""
    nodes, weights = legendre.leggauss(8)
    width = np.log(high / low) / panels
    ln_angles = width * (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel()
    return low * np.exp(ln_angles), np.tile(weights * width / 2, panels)


def _edges(lowest: float, steps: Floats) -> Floats:
    """Those of rings that are each as wide as one step of a quadrature in ln θ."""
    return lowest * np.exp(np.append(0, np.cumsum(steps)))


def _on_few_angles(angles: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The same sums from fewer angles, through a spline of θ ξ±, which is nearly flat."""
    count = max(int(np.log(angles[-1] / angles[0]) / _STEP), 8)
    few = np.geomspace(angles[0], angles[-1], count)
    spline = make_interp_spline(np.log(few), np.diag(few), k=5)
    return few, weights @ (spline(np.log(angles)) / angles[:, None])


@dataclass(frozen=True)
class Cosebis:
    """The logarithmic E modes between two angles in arcmin. `modes` is how many to keep."""

    theta: tuple[float, float]
    modes: int | None = None

    @classmethod
    def from_settings(cls, settings: object) -> Self:
        given = check_keys(settings, "cosebis", required=["theta"], optional=["modes"])
        if (modes := given.get("modes")) is not None:
            modes = check_integer(modes, "cosebis: modes", minimum=1, maximum=_MOST_MODES)
        return cls(_interval(given["theta"], "cosebis: theta"), modes)

    def polynomials(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Angles, their d ln θ, and T_n there as (mode, angle)."""
        low, high = self.theta
        angles, steps = _quadrature(low, high, 80)
        ratio = angles / low
        root = np.sqrt(steps * ratio)
        places = 2 * np.log(ratio) / np.log(high / low) - 1
        basis, triangle = np.linalg.qr(root[:, None] * legendre.legvander(places, count + 1))
        basis *= np.sign(np.diag(triangle))
        # Each mode is orthogonal to the two constraints, and to the modes before it.
        known = [basis.T @ (root * (angles / high) ** power) for power in (1, 3)]
        for size in range(3, count + 3):
            rows = np.array(known)[:, :size]
            mode = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))[2][-1]
            known.append(np.pad(mode * np.sign(mode[-1]), (0, count + 2 - size)))
        return angles, steps, np.array(known[2:]) @ basis.T / root * np.sqrt(high / low - 1)

    def weights(self, scales: Floats) -> tuple[Floats, Floats]:
        """Angles, and the weights of ξ+ there as (1, point, angle). `scales` are modes, from 1."""
        angles, _, weights = self._fine_weights(scales)
        return _on_few_angles(angles, weights)

    def rings(self, scales: Floats) -> tuple[Floats, Floats]:
        """The edges of thin rings, and the same weights for the means of ξ+ in those."""
        _, steps, weights = self._fine_weights(scales)
        return _edges(self.theta[0], steps), weights

    def _fine_weights(self, scales: Floats) -> tuple[Floats, Floats, Floats]:
        if scales.max() > _MOST_MODES:
            raise InputError(f"at most {_MOST_MODES} COSEBIs can be used. Set 'modes'.")
        angles, steps, modes = self.polynomials(int(scales.max()))
        weights = modes * steps * (angles * _RADIANS_PER_ARCMIN) ** 2
        return angles, steps, weights[None, scales.astype(int) - 1]


@dataclass(frozen=True)
class BandPowers:
    """`count` logarithmic bands of ℓ²C_ℓ. `apodisation` is each ramp's full width in ln θ."""

    theta: tuple[float, float]
    ell: tuple[float, float]
    apodisation: float
    count: int = 0

    @classmethod
    def from_settings(cls, settings: object) -> Self:
        what = "bandpowers"
        given = check_keys(settings, what, required=["theta", "ell", "apodisation"])
        return cls(
            _interval(given["theta"], f"{what}: theta"),
            _interval(given["ell"], f"{what}: ell"),
            check_number(given["apodisation"], f"{what}: apodisation", minimum=0, maximum=2),
        )

    @property
    def edges(self) -> Floats:
        return np.geomspace(*self.ell, self.count + 1)

    def weights(self, scales: Floats) -> tuple[Floats, Floats]:
        """Angles, and the weights of ξ+ and of ξ− as (2, point, angle). `scales` are multipoles."""
        angles, _, weights = self._fine_weights(scales, 600)
        return _on_few_angles(angles, weights)

    def rings(self, scales: Floats) -> tuple[Floats, Floats]:
        """The edges of thin rings, and the same weights for the means of ξ± in those."""
        _, steps, weights = self._fine_weights(scales, 250)
        return _edges(self.theta[0] * np.exp(-self.apodisation / 2), steps), weights

    def _fine_weights(self, scales: Floats, panels: int) -> tuple[Floats, Floats, Floats]:
        (low, high), half = self.theta, self.apodisation / 2
        angles, plain_steps = _quadrature(low * np.exp(-half), high * np.exp(half), panels)
        steps = plain_steps
        if half:
            for inward in (np.log(angles / low), np.log(high / angles)):
                steps = steps * np.sin(np.pi / 4 * (1 + np.clip(inward / half, -1, 1))) ** 2
        x = np.outer(self.edges, angles * _RADIANS_PER_ARCMIN)
        filters = np.diff([x * jv(1, x), (x - 8 / x) * jv(1, x) - 8 * jv(2, x)], axis=1)
        band = np.digitize(scales, self.edges) - 1
        weights = filters * steps * np.pi / np.log(self.edges[1] / self.edges[0])
        return angles, plain_steps, weights[:, band]


Filter = Cosebis | BandPowers


def parse_filter(cosebis: object, bandpowers: object) -> Filter | None:
    if cosebis is not None and bandpowers is not None:
        raise InputError("'cosebis' and 'bandpowers' cannot both be set. Remove one.")
    if cosebis is not None:
        return Cosebis.from_settings(cosebis)
    return None if bandpowers is None else BandPowers.from_settings(bandpowers)
