"""Galaxy bias from a field's own clustering, by counts in HEALPix cells.

Two galaxies of one redshift slice share a cell more often than two galaxies of distant slices:

    ratio − 1 = (V_cell − V_field) / (1 + V_field),

with V the covariance of their two classes of colour. Counting pairs of distinct galaxies removes
shot noise, and taking the ratio removes whatever modulates all redshifts alike, such as holes,
edges and uneven sampling. No mask is needed. The fit is

    ln b = ln(0.8/D(z)) + α + γx + (ln 1.6 + ρ + δx) [if red],    x = ln(1 + z) − its mean.
"""

from dataclasses import dataclass

import healpy
import numpy as np
from scipy.optimize import least_squares

from ..core.arrays import Bools, Floats, Ints, middles
from ..cosmology.tables import Cosmology
from .covariance import MatterCovariance
from .field import Field
from .regions import coarsened, finest_pixels, rectangle

#: b·D(z) of blue galaxies and the ratio of red to blue, typical of DESI, zCOSMOS and deep fields.
_BLUE_BIAS, _RED_OVER_BLUE = 0.8, 1.6
#: The widths of the priors on α, γ, ρ and δ: the usual ones, and those that leave α and γ free.
PRIOR, FREE_AMPLITUDE = np.array([0.3, 1, 0.3, 0.5]), np.array([10, 10, 0.3, 0.5])
#: Those for asking which of two classes is the more clustered.
FREE_RATIO = np.array([1, 0.3, 2, 0.3])
_LEAST_CELLS = 150
_FINEST_NSIDE = 2048  # smaller cells would see the insides of haloes
_SLICE_WIDTHS = 0.025, 0.05, 0.11  # the least, the usual and the most
_LEAST_GALAXIES = 10
_UNCORRELATED_GAP = 0.15  # in redshift
_JACKKNIFE_REGIONS = 25
_FIRST, _SECOND = np.triu_indices(2)


@dataclass(frozen=True, eq=False)
class MeasuredBias:
    """The posterior of (α, γ, ρ, δ), as a Gaussian. `pivot` is the mean of ln(1 + z)."""

    mean: Floats
    covariance: Floats
    pivot: float
    cosmology: Cosmology

    def at(self, z: Floats) -> Floats:
        """(class, z)."""
        return _bias(self.mean, np.log1p(z) - self.pivot, self.cosmology.growth_at(z))

    def relative_error(self, z: Floats, red_share: Floats | float) -> float:
        """That of the mean of ln b over galaxies with these redshifts and chances of being red."""
        x = np.log1p(z) - self.pivot
        slope = np.array([1, np.mean(x), np.mean(red_share), np.mean(red_share * x)])
        return float(np.sqrt(slope @ self.covariance @ slope))


def _bias(shape: Floats, x: Floats, growth: Floats) -> Floats:
    blue = _BLUE_BIAS / growth * np.exp(shape[0] + shape[1] * x)
    return np.array([blue, blue * _RED_OVER_BLUE * np.exp(shape[2] + shape[3] * x)])


def _slices(z_edges: Floats) -> Floats:
    """The redshift bins themselves, unless they are too thin or too thick to measure in."""
    widths = np.diff(z_edges)
    if _SLICE_WIDTHS[0] <= widths.min() and widths.max() <= _SLICE_WIDTHS[2]:
        return z_edges
    return np.linspace(z_edges[0], z_edges[-1], int(widths.sum() / _SLICE_WIDTHS[1]) + 2)


class CountsInCells:
    """Counts as (cell, slice, class), in cells of 1/150 to 1/600 of the field.

    `position` is (2, galaxy) in degrees, and `colour` is 1 for a red galaxy and 0 for a blue one.
    """

    def __init__(
        self,
        position: Floats,
        z: Floats,
        colour: Ints,
        z_edges: Floats,
        field: Field,
        cosmology: Cosmology,
        *,
        redshift_error: float = 0.0,
        redshift_space: bool = False,
    ) -> None:
        nside = 1
        while nside < _FINEST_NSIDE and (
            healpy.nside2pixarea(nside, degrees=True) * _LEAST_CELLS > field.area_deg2
        ):
            nside *= 2
        cell = np.unique(coarsened(finest_pixels(*position), nside), return_inverse=True)[1]
        edges = _slices(z_edges)
        counts = np.zeros((cell.max() + 1, len(edges) - 1, 2))
        np.add.at(counts, (cell, np.digitize(z, edges[1:-1]), colour), 1)

        centres, side = middles(edges), healpy.nside2resol(nside, arcmin=True) / 60
        self._counts, self._cosmology = counts, cosmology
        self._pivot, self._growth = float(np.log1p(z).mean()), cosmology.growth_at(centres)
        self._x = np.log1p(centres) - self._pivot
        self._distant = np.abs(centres - centres[:, None]) > _UNCORRELATED_GAP + 4 * redshift_error
        self._terms = [
            MatterCovariance(
                edges, shape, redshift_error=redshift_error, redshift_space=redshift_space
            )
            .terms(cosmology)
            .diagonal()[..., None, None]
            for shape in (rectangle(side, side), field)
        ]

    def bias(self, prior: Floats = PRIOR) -> MeasuredBias:
        """Where the counts say nothing, this is the prior."""
        excess, known = _pair_excess(self._counts, self._distant)
        if len(self._counts) < 2 * _JACKKNIFE_REGIONS or not known.any():
            return MeasuredBias(np.zeros(4), np.diag(prior**2), self._pivot, self._cosmology)
        best = np.zeros(4)
        for _ in range(3):
            # The weights come from the model. Measured ones would favour the low slices.
            whitening = self._whitening(best, known)
            fit = least_squares(
                self._misfit, best, bounds=(-8, 8), args=(excess, known, whitening, prior)
            )
            best = fit.x
        # The weights are only roughly right, so the noise is taken from a jackknife.
        gain = np.linalg.pinv(fit.jac)
        moves = []
        for rows in np.array_split(np.arange(len(self._counts)), _JACKKNIFE_REGIONS):
            rest = _pair_excess(np.delete(self._counts, rows, axis=0), self._distant)[0]
            moves.append(gain @ self._misfit(best, rest, known, whitening, prior))
        covariance = (_JACKKNIFE_REGIONS - 1) * np.cov(np.transpose(moves), bias=True)
        covariance += gain[:, -4:] @ gain[:, -4:].T
        return MeasuredBias(best, covariance, self._pivot, self._cosmology)

    def _predicted(self, shape: Floats) -> Floats:
        bias = _bias(shape, self._x, self._growth).T
        product, total = bias[:, :, None] * bias[:, None], bias[:, :, None] + bias[:, None]
        in_cell, in_field = (product * a + total * b + c for a, b, c in self._terms)
        return (in_cell - in_field) / (1 + in_field)

    def _whitening(self, shape: Floats, known: Bools) -> Floats:
        """For each slice, the inverse root of the covariance of its three measured excesses."""
        signal = self._predicted(shape)
        shot = np.eye(2) / np.maximum(self._counts.mean(axis=0), 1e-6)[:, None]
        total, i, j = signal + shot, _FIRST, _SECOND
        gaussian = (
            total[:, i[:, None], i] * total[:, j[:, None], j]
            + total[:, i[:, None], j] * total[:, j[:, None], i]
        )
        skew = (1 + np.abs(signal[:, i, j])) ** 1.5  # rare peaks make lognormal counts noisier
        covariance = gaussian * skew[:, :, None] * skew[:, None] / len(self._counts)
        covariance = np.where(known[:, :, None] & known[:, None], covariance, np.eye(3))
        return np.linalg.inv(np.linalg.cholesky(covariance))

    def _misfit(
        self, shape: Floats, excess: Floats, known: Bools, whitening: Floats, prior: Floats
    ) -> Floats:
        difference = (self._predicted(shape)[:, _FIRST, _SECOND] - excess) * known
        return np.append(np.einsum("zab,zb->za", whitening, difference), shape / prior)


def _pair_excess(counts: Floats, distant: Bools) -> tuple[Floats, Bools]:
    """ratio − 1 as (slice, pair of classes), and where there are galaxies enough to know it."""
    totals, flat = counts.sum(axis=0), counts.reshape(len(counts), -1)
    sharing = (flat.T @ flat - np.diag(totals.ravel())).reshape(*totals.shape, *totals.shape)
    pairs = np.multiply.outer(totals, totals) - np.diag(totals.ravel()).reshape(sharing.shape)
    by_chance, chances = (np.einsum("yazb,yz->ab", table, distant) for table in (sharing, pairs))
    same = np.einsum("zazb->zab", sharing) / np.maximum(np.einsum("zazb->zab", pairs), 1)
    excess = same * chances / np.maximum(by_chance, 1) - 1
    enough = totals >= _LEAST_GALAXIES
    known = enough[:, :, None] & enough[:, None] & (by_chance >= 10 * _LEAST_GALAXIES)
    return excess[:, _FIRST, _SECOND], known[:, _FIRST, _SECOND]
