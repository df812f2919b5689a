"""Galaxy bias from a field's own clustering, by counts in HEALPix cells.

Two galaxies of one redshift bin share a cell more often than two galaxies of distant bins:

    ratio − 1 = b² (V_cell − V_field) / (1 + b² V_field),

with V the variance of matter. Counting pairs of distinct galaxies removes shot noise, and
taking the ratio removes whatever modulates all redshifts alike, such as holes, edges and
uneven sampling. No mask is needed.
"""

from dataclasses import dataclass

import healpy
import numpy as np
from scipy.optimize import least_squares

from ..core.arrays import Floats, Ints, middles
from ..core.errors import InputError
from ..cosmology.tables import Cosmology
from .covariance import MatterCovariance
from .field import Field
from .model import TabulatedBias
from .regions import coarsened, finest_pixels, rectangle

_LEAST_CELLS = 150
_JACKKNIFE_REGIONS = 25
_LEAST_GALAXIES = 20
_UNCORRELATED_GAP = 0.15  # in redshift


@dataclass(frozen=True, eq=False)
class MeasuredBias:
    """b(z) = b₀ (1 + z)^γ fitted to all bins, at each bin's middle, with jackknife errors."""

    z: Floats
    bias: Floats
    error: Floats

    def table(self) -> TabulatedBias:
        best = np.argmin(self.error / self.bias)
        summary = f"{self.bias[best]:.2f} ± {self.error[best]:.2f} at z = {self.z[best]:.2f}"
        return TabulatedBias(self.z, self.bias, f"measured from the field's clustering, {summary}")


def measure_bias(
    ra_deg: Floats,
    dec_deg: Floats,
    z_bin: Ints,
    z_edges: Floats,
    field: Field,
    cosmology: Cosmology,
    *,
    redshift_error: float = 0.0,
) -> MeasuredBias:
    """Compare the clustering in cells of 1/150 to 1/600 of the field with that of matter."""
    nside = 1
    while healpy.nside2pixarea(nside, degrees=True) * _LEAST_CELLS > field.area_deg2:
        nside *= 2
    side = healpy.nside2resol(nside, arcmin=True) / 60
    pixels, cell = np.unique(coarsened(finest_pixels(ra_deg, dec_deg), nside), return_inverse=True)
    counts = np.zeros((len(pixels), len(z_edges) - 1))
    np.add.at(counts, (cell, z_bin), 1)

    z = middles(z_edges)
    used = counts.sum(axis=0) >= _LEAST_GALAXIES
    distant = np.abs(np.subtract.outer(z[used], z[used])) > _UNCORRELATED_GAP + 4 * redshift_error
    if used.sum() < 4 or not distant.any() or len(pixels) < 2 * _JACKKNIFE_REGIONS:
        raise InputError(
            "too few galaxies, positions or redshift bins to measure the bias. "
            "Use 'bias: halo', or give a number."
        )
    in_cell, in_field = (
        np.diag(MatterCovariance(z_edges, shape, redshift_error=redshift_error)(cosmology))[used]
        for shape in (rectangle(side, side), field)
    )
    counts = counts[:, used]
    ln_a = np.log1p(z) - np.average(np.log1p(z[used]), weights=counts.sum(axis=0))

    def predicted(shape: Floats) -> Floats:
        squared = np.exp(2 * (shape[0] + shape[1] * ln_a[used]))
        return squared * (in_cell - in_field) / (1 + squared * in_field)

    def fit(sample: Floats, guess: Floats) -> Floats:
        # The weights come from the model. Measured ones would favour the low bins.
        signal = predicted(guess)
        noise = (signal + 1 / counts.mean(axis=0)) * (1 + signal) ** 1.5
        excess = _pair_excess(sample, distant)
        return least_squares(lambda shape: (predicted(shape) - excess) / noise, guess).x

    best = fit(counts, fit(counts, np.zeros(2)))
    regions = np.array_split(np.arange(len(counts)), _JACKKNIFE_REGIONS)
    shapes = np.array([best] + [fit(np.delete(counts, rows, axis=0), best) for rows in regions])
    ln_bias = shapes[:, :1] + shapes[:, 1:] * ln_a
    relative_error = np.sqrt(_JACKKNIFE_REGIONS - 1) * ln_bias[1:].std(axis=0)
    if not relative_error.min() < 0.3 or np.abs(ln_bias[0]).max() > np.log(30):
        raise InputError(
            "the clustering in this field is too weak to measure the bias. "
            "Use 'bias: halo', or give a number."
        )
    return MeasuredBias(z, np.exp(ln_bias[0]), np.exp(ln_bias[0]) * relative_error)


def _pair_excess(counts: Floats, distant: np.ndarray) -> Floats:
    totals = counts.sum(axis=0)
    same = (counts * (counts - 1)).sum(axis=0) / np.maximum(totals * (totals - 1), 1)
    chance = (counts.T @ counts)[distant].sum() / np.outer(totals, totals)[distant].sum()
    return same / chance - 1
