"""The paper's harmonic view of the sample variance, and the variance of its estimate."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Floats
from ..core.compiled import njit
from ..cosmology.tables import Cosmology
from .field import Field
from .model import VarianceModel

_BAND_WIDTH = 0.15  # in ln(ℓ + ½)


@njit(cache=True)
def legendre_table(cosine: Floats, ell_max: int) -> Floats:
    """P_ℓ as (ℓ, point)."""
    table = np.ones((ell_max + 1, len(cosine)))
    table[1] = cosine
    for ell in range(2, ell_max + 1):
        table[ell] = ((2 * ell - 1) * cosine * table[ell - 1] - (ell - 1) * table[ell - 2]) / ell
    return table


def window_spectrum(field: Field, ell_max: int) -> Floats:
    """F_ℓ² = ⟨P_ℓ(cos θ)⟩ over the field's pairs, so that SV = Σ (2ℓ+1)/4π F_ℓ² C_ℓ."""
    return legendre_table(np.cos(field.angle), ell_max) @ field.weight


def window_field(window: Floats, largest_angle: float = np.pi) -> Field:
    """The inverse of `window_spectrum`, for a window that vanishes beyond `largest_angle`."""
    count = int(len(window) * largest_angle) + 200
    step = largest_angle / count
    angle = step * (np.arange(count) + 0.5)
    coefficients = (np.arange(len(window)) + 0.5) * window
    weight = np.polynomial.legendre.legval(np.cos(angle), coefficients) * np.sin(angle) * step
    # The midpoint rule's leading error, from the slope of the integrand at θ = 0.
    weight[0] -= coefficients.sum() * step**2 / 24
    return Field(np.nan, angle, weight, "a harmonic window")


def band_spectra(model: VarianceModel, cosmology: Cosmology, ell: Floats) -> Floats:
    """C_ℓ^{zz′} as (ℓ, z, z′), averaged over a Gaussian band of 15% around each ℓ."""
    spectra = []
    for centre in ell + 0.5:
        width = max(_BAND_WIDTH * centre, 0.3)
        multipoles = np.arange(int(centre + 6 * width) + 2) + 0.5
        window = np.exp(-0.5 * ((multipoles - centre) / width) ** 2)
        window /= window @ multipoles / (2 * np.pi)
        band = window_field(window, min(np.pi, 6 / width))
        banded = replace(model, field=band)
        spectra.append(banded.covariance(cosmology))
    return np.array(spectra)


def variance_error(model: VarianceModel, cosmology: Cosmology, sky_fraction: float) -> Floats:
    """The Gaussian error on SV(z, z′), were it measured from patches that tile `sky_fraction`.

    Var SV(z, z′) = Σ_ℓ (2ℓ+1) F_ℓ⁴ [C_ℓ^{zz} C_ℓ^{z′z′} + (C_ℓ^{zz′})²] / ((4π)² f_sky).
    """
    typical_angle = np.sqrt(model.field.weight @ model.field.angle**2 / model.field.weight.sum())
    size = min(typical_angle, np.radians(np.sqrt(model.field.area_deg2)))
    ell = np.arange(int(15 / size) + 10)
    nodes = np.unique(np.round(np.geomspace(1, ell[-1] + 1, 16)) - 1)
    spectra = band_spectra(model, cosmology, nodes)
    auto = np.einsum("lii->li", spectra)
    products = auto[:, :, None] * auto[:, None, :] + spectra**2
    spread = CubicSpline(np.log(nodes + 0.5), np.eye(len(nodes)))(np.log(ell + 0.5))
    weights = ((2 * ell + 1) * window_spectrum(model.field, ell[-1]) ** 2) @ spread
    return np.sqrt(np.tensordot(weights, products, 1) / sky_fraction) / (4 * np.pi)
