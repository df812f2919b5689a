"""Errors of the calibration itself, which move all its galaxies together.

Each is a few Gaussian modes of n(z). They do not depend on cosmology, so their effect on every
realisation is worked out once and held.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..core.arrays import Floats, matrix_root
from ..core.compiled import njit
from ..core.distributions import RedshiftDistributions
from .gamma import ratio
from .moments import set_moments

ZERO_POINTS = "zero points"
_REACH = 2  # in redshift bins
_REACH_IN_Z = 0.1
_FLOOR = 1e-6
_SMALL = 0.01  # of a shift


@dataclass(frozen=True, eq=False)
class ErrorTerm:
    """One source of error, with a unit normal amplitude for each mode.

    Attributes
    ----------
    modes
        (mode, bin, z): the change in the share of all galaxies that lies in each bin and redshift.
    shifts
        (mode, bin): a rigid shift of each bin's n(z), which comes with the same amplitude.
    one_sided
        Whether the amplitudes are χ² variates of unit variance instead. Such a term adds galaxies,
        which the paper's form does not.
    labels
        Where other calibrations may have the same modes: each one's catalogue, and its name there.
    """

    name: str
    modes: Floats
    shifts: Floats
    one_sided: bool = False
    labels: tuple[tuple[int, str], ...] = ()

    @classmethod
    def of_modes(cls, name: str, modes: Floats) -> Self:
        return cls(name, modes, np.zeros(modes.shape[:2]))

    @classmethod
    def of_shifts(cls, name: str, covariance: Floats, n_z: int) -> Self:
        root = matrix_root(covariance)
        return cls(name, np.zeros((*root.shape, n_z)), root)


@dataclass(frozen=True, eq=False)
class Systematics:
    """The terms, each bin's share of the galaxies, and the shift that is known to be needed."""

    terms: tuple[ErrorTerm, ...]
    bin_share: Floats
    mean_shift: Floats

    def with_whole_sample(self) -> Self:
        def averaged(shifts: Floats) -> Floats:
            return np.append(shifts, (shifts @ self.bin_share)[..., None], axis=-1)

        def joined(modes: Floats) -> Floats:
            return np.append(modes, modes.sum(axis=1, keepdims=True), axis=1)

        terms = tuple(
            replace(t, modes=joined(t.modes), shifts=averaged(t.shifts)) for t in self.terms
        )
        return type(self)(terms, np.append(self.bin_share, 1), averaged(self.mean_shift))

    def known_part(self) -> Self:
        return replace(self, terms=())

    def without_balance(self) -> Self | None:
        """Less the one-sided terms, and the shifts that zero points give a balanced estimate."""
        terms = tuple(
            replace(term, shifts=0 * term.shifts) if term.name == ZERO_POINTS else term
            for term in self.terms
            if not term.one_sided
        )
        return replace(self, terms=terms) if terms or self.mean_shift.any() else None

    def changes(self, term: ErrorTerm, nz: RedshiftDistributions) -> Floats:
        """(mode, bin, z): what its modes, without the shifts, do to the `fractions` of `nz`."""
        gain = term.modes.sum(axis=2, keepdims=True)
        return (term.modes - gain * nz.fractions) / self.bin_share[:, None]

    def density_modes(self, term: ErrorTerm, nz: RedshiftDistributions) -> Floats:
        """(mode, bin, z): what its modes and its shifts do to the `density`, to first order."""
        return self.changes(term, nz) / np.diff(nz.z_edges) + shift_modes(nz, term.shifts)

    def moments(self, term: ErrorTerm, nz: RedshiftDistributions) -> Floats:
        """(2, mode, bin): each mode's change of the mean redshift, and of the width."""
        changes, lever = self.changes(term, nz), nz.z - nz.mean_redshift[:, None]
        width = ratio((changes * lever**2).sum(axis=2), 2 * nz.width)
        return np.array([(changes * lever).sum(axis=2) + term.shifts, width])

    def realised(
        self,
        nz: RedshiftDistributions,
        size: int,
        seed: list[int],
        mode_seeds: Mapping[str, Mapping[int, int]] | None = None,
    ) -> Floats:
        """(realisation, bin, z) fractions of `nz` under random amplitudes. None is negative.

        `mode_seeds` are those of `Ties`.
        """
        change, shift = np.zeros((size, *nz.shape)), np.tile(self.mean_shift, (size, 1))
        moments = np.array([nz.mean_redshift + shift, nz.width + 0 * shift])
        for number, term in enumerate(self.terms):
            amplitudes = np.random.default_rng([*seed, number]).normal(size=(size, len(term.modes)))
            for mode, own in (mode_seeds or {}).get(term.name, {}).items():
                amplitudes[:, mode] = np.random.default_rng(own).normal(size=size)
            if term.one_sided:
                amplitudes = amplitudes**2 / np.sqrt(2)
            change += np.tensordot(amplitudes, self.changes(term, nz), 1)
            shift += amplitudes @ term.shifts
            moments += amplitudes @ self.moments(term, nz)
        width = np.maximum(moments[1], nz.width / 4)
        return _with_moments(shifted(nz, shift) + change, nz.z, moments[0], width)


def shifted(nz: RedshiftDistributions, shift: Floats) -> Floats:
    """The fractions of n(z − shift), for (..., bin) shifts. The end bins keep any overflow."""
    edges = nz.z_edges
    origins = np.clip(edges - shift[..., None], edges[0], edges[-1])
    origins[..., [0, -1]] = edges[[0, -1]]
    cumulative = np.pad(np.cumsum(nz.fractions, axis=1), ((0, 0), (1, 0)))
    below = [PchipInterpolator(edges, row)(origins[..., b, :]) for b, row in enumerate(cumulative)]
    return np.diff(np.stack(below, axis=-2))


def shift_modes(nz: RedshiftDistributions, shifts: Floats) -> Floats:
    """(mode, bin, z) changes of the density, to first order in these (mode, bin) shifts."""
    up, down = (shifted(nz, sign * _SMALL * shifts) for sign in (1, -1))
    return (up - down) / (2 * _SMALL * np.diff(nz.z_edges))


def _with_moments(fractions: Floats, z: Floats, mean: Floats, width: Floats) -> Floats:
    """Cutting off negative values moves the mean and the width, so a parabola restores them."""
    counts = np.maximum(fractions, 0).transpose(1, 2, 0).copy()
    set_moments(counts, z, np.ones(mean.T.shape), mean.T.copy(), width.T.copy())
    return (counts / counts.sum(axis=1, keepdims=True)).transpose(2, 0, 1)


@dataclass(frozen=True, eq=False)
class Displacement:
    """Takes a realisation n to ``kept * n + gained * (the sum of n over nearby redshifts)``.

    Both are (bin, z, realisation). Weight that moves thus takes its statistical fluctuation along,
    can enter an empty redshift bin, and never leaves one negative. Nearby is within `reach` bins.
    """

    kept: Floats
    gained: Floats
    reach: int = _REACH

    @classmethod
    def between(cls, central: Floats, realised: Floats, z_edges: Floats | None = None) -> Self:
        """From (realisation, bin, z) fractions. One `central` row may stand for all.

        With `z_edges`, it reaches as far on thin bins as on any. Their few galaxies are too noisy.
        """
        reach = _REACH
        if z_edges is not None:
            reach = max(reach, round(_REACH_IN_Z / np.median(np.diff(z_edges))))
        central, realised = (each.transpose(1, 2, 0).copy() for each in (central, realised))
        nearby = _displace(central, 0 * central, np.ones(central.shape), reach)
        kept = np.minimum(ratio(realised, central), 1)
        return cls(kept, np.maximum(realised - central, 0) / nearby, reach)

    def __call__(self, counts: Floats) -> Floats:
        """Of (bin, z, realisation) counts, which need not be normalised."""
        return _displace(counts, self.kept, self.gained, self.reach)


@njit(cache=True)
def _displace(counts: Floats, kept: Floats, gained: Floats, reach: int) -> Floats:
    n_bins, n_z, size = counts.shape
    moved, nearby = np.empty(counts.shape), np.empty(size)
    for b in range(n_bins):
        nearby[:] = _FLOOR * counts[b].sum(axis=0) + counts[b, :reach].sum(axis=0)
        for z in range(n_z):
            if z + reach < n_z:
                nearby += counts[b, z + reach]
            if z > reach:
                nearby -= counts[b, z - reach - 1]
            for r in range(size):
                moved[b, z, r] = kept[b, z, r] * counts[b, z, r] + gained[b, z, r] * nearby[r]
    return moved
