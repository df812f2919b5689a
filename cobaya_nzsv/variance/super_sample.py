"""What a shear survey's covariance needs of its field, and of the halo model.

The mean density of the survey at each distance is uncertain, and the power spectrum responds to it
(Takada & Hu 2013). The haloes are those of Tinker et al. 2010, with NFW profiles and the
concentrations of Duffy et al. 2008, all at 200 times the mean density.
"""

import numpy as np
from scipy.fft import fht, fhtoffset
from scipy.interpolate import CubicSpline
from scipy.special import sici

from ..core.arrays import Floats
from ..cosmology.tables import Cosmology
from .field import STERADIANS_PER_DEG2, Field
from .halo_model import COLLAPSE_THRESHOLD, LOG_MASSES, matter_density, peak_heights

_SMOOTHING = 0.05  # in ln θ. It spans several of a field's angles.
_LEAST_SHARE = 1e-6
_K = np.geomspace(1e-7, 1e5, 4096)
_RESPONSE_K = np.geomspace(1e-4, 1e3, 90)
_OVERDENSITY = 200


def pair_share(field: Field, angle: Floats) -> Floats:
    """The number of pairs at each angle in radians, over that in an equal area without edges."""
    nearness = np.exp(-((np.log(angle[..., None] / field.angle) / _SMOOTHING) ** 2) / 2)
    per_area = field.weight / (2 * np.pi * field.angle * np.sin(field.angle))
    density = nearness @ per_area / (_SMOOTHING * np.sqrt(2 * np.pi))
    return np.clip(density * field.area_deg2 * STERADIANS_PER_DEG2, _LEAST_SHARE, 1)


def background_variance(field: Field, cosmology: Cosmology, z: Floats) -> Floats:
    """σ_b²(z) in Mpc: the linear projected correlation function, averaged over a field's pairs."""
    step = np.log(_K[1] / _K[0])
    power, offset = cosmology.power_at(np.zeros(1), _K, linear=True)[0], fhtoffset(step, 0)
    radius = np.exp(offset) / _K[::-1]
    projected = CubicSpline(np.log(radius), fht(power * _K, step, 0, offset) / (2 * np.pi * radius))
    separation = np.outer(
        cosmology.transverse(cosmology.distance_at(z)), 2 * np.sin(field.angle / 2)
    )
    mean = projected(np.log(np.maximum(separation, 1e-2))) @ field.weight
    return np.maximum(mean, 0) * cosmology.growth_at(z) ** 2


def power_response(cosmology: Cosmology, z: Floats, k: Floats) -> Floats:
    """∂P/∂δ_b at the (z, k) wavenumbers: (47/21 − ⅓ d ln P/d ln k) I₁¹² P_lin + I₂¹."""
    ln_k, mass, density = np.log(_RESPONSE_K), 10**LOG_MASSES, matter_density(cosmology)
    peak, peak_slope = peak_heights(cosmology, z)
    biased_share = _multiplicity(peak, z[:, None]) * _halo_bias(peak) * peak_slope
    biased_share *= np.log(mass[1] / mass[0])
    radius = np.cbrt(3 * mass / (4 * np.pi * _OVERDENSITY * density))
    hubble = cosmology.hubble[0] * 2997.92458

    response = np.empty(k.shape)
    for row, linear in enumerate(cosmology.power_at(z, _RESPONSE_K, linear=True)):
        concentration = 10.14 * (mass * hubble / 2e12) ** -0.081 * (1 + z[row]) ** -1.01
        profile = _nfw(np.outer(_RESPONSE_K, radius / concentration), concentration)
        first = 1 - (1 - profile) @ biased_share[row]
        second = profile**2 @ (biased_share[row] * mass / density)
        growth_and_dilation = 47 / 21 - np.gradient(np.log(linear), ln_k) / 3
        ln_response = np.log(growth_and_dilation * first**2 * linear + second)
        response[row] = np.exp(np.interp(np.log(k[row]), ln_k, ln_response))
    return response


def _multiplicity(peak: Floats, z: Floats) -> Floats:
    """ν f(ν)."""
    x = 1 + np.minimum(z, 3)
    beta, phi, eta, gamma = 0.589 * x**0.2, -0.729 * x**-0.08, -0.243 * x**0.27, 0.864 * x**-0.01
    rise = 0.368 * (1 + (beta * peak) ** (-2 * phi)) * peak ** (2 * eta + 1)
    return rise * np.exp(-gamma * peak**2 / 2)


def _halo_bias(peak: Floats) -> Floats:
    y = np.log10(_OVERDENSITY)
    cutoff, power = np.exp(-((4 / y) ** 4)), 0.44 * y - 0.88
    dip = (1 + 0.24 * y * cutoff) * peak**power / (peak**power + COLLAPSE_THRESHOLD**power)
    return 1 - dip + 0.183 * peak**1.5 + (0.019 + 0.107 * y + 0.19 * cutoff) * peak**2.4


def _nfw(x: Floats, concentration: Floats) -> Floats:
    """The profile's Fourier transform at x = k r_s, which is 1 at x = 0."""
    sine, cosine = np.subtract(sici((1 + concentration) * x), sici(x))
    edge = np.sin(concentration * x) / ((1 + concentration) * x)
    mass = np.log1p(concentration) - concentration / (1 + concentration)
    return (np.sin(x) * sine + np.cos(x) * cosine - edge) / mass
