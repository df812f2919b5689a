"""Fluxes of model galaxies: simple spectra whose breaks and lines move through the bands."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Floats

AB_ZERO_POINT_MICROJANSKY = 23.9


@dataclass(frozen=True)
class Band:
    """A top-hat filter in µm, and the AB magnitude of a 3σ detection."""

    centre: float
    width: float
    depth: float


#: Close to the bands and depths of COSMOS2015 (Laigle et al. 2016).
_DEEP_LIMIT = 25.5
DEEP_BANDS = {
    "u": Band(0.382, 0.067, 26.6),
    "B": Band(0.446, 0.095, 27.0),
    "V": Band(0.548, 0.096, 26.2),
    "r": Band(0.629, 0.138, 26.5),
    "ip": Band(0.768, 0.150, 26.2),
    "zp": Band(0.904, 0.096, 25.3),
    "J": Band(1.253, 0.172, 24.7),
    "H": Band(1.645, 0.290, 24.3),
    "Ks": Band(2.154, 0.309, 24.0),
}
WIDE_BANDS = {
    "g": Band(0.480, 0.140, 25.6),
    "r": Band(0.640, 0.145, 25.3),
    "i": Band(0.780, 0.145, 24.8),
    "z": Band(0.920, 0.145, 24.1),
}
_EMISSION_LINES = {0.3727: 0.004, 0.5007: 0.006, 0.6563: 0.012}  # equivalent widths, all in µm


@dataclass(frozen=True, eq=False)
class Galaxies:
    """What fixes each galaxy's spectrum.

    `age` runs from 0 for a starburst to 1 for a passive galaxy, and `magnitude` is in ip.
    """

    z: Floats
    magnitude: Floats
    age: Floats
    dust: Floats
    line_strength: Floats


def draw_galaxies(z: Floats, *, rng: np.random.Generator) -> Galaxies:
    """Galaxies brighter than the deep limit. The distant ones are fainter and younger."""
    spread = 0.3 + 2.2 * np.exp(-z / 0.9)
    magnitude = _DEEP_LIMIT - np.minimum(spread * rng.gamma(1.3, 1 / 1.3, len(z)), 8.5)
    passive = rng.random(len(z)) < 0.12 * np.exp(-z / 2) * (1 + 0.5 * (_DEEP_LIMIT - magnitude))
    age = np.where(passive, rng.beta(8, 1.5, len(z)), rng.beta(1.5, 4 + z))
    dust = rng.gamma(2, 0.12, len(z)) * (1 - 0.7 * age)
    return Galaxies(z, magnitude, age, dust, rng.lognormal(0, 0.5, len(z)) * (1 - age) ** 2)


def _step(x: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(x)


def _spectrum(galaxies: Galaxies, wavelength: float) -> Floats:
    """f_ν of the continuum at an observed wavelength in µm, in arbitrary units."""
    rest, age = wavelength / (1 + galaxies.z), galaxies.age
    ln_rest = np.log(rest / 0.4)
    ultraviolet = (0.1 + 3.2 * age**2) * np.minimum(ln_rest, 0)
    optical = (0.15 + 0.9 * age) * np.clip(ln_rest, 0, np.log(4))
    infrared = -1.3 * np.maximum(ln_rest - np.log(4), 0)
    balmer_break = (0.45 + 0.55 * age) * _step((ln_rest + 0.03) / 0.04)
    forest = -0.0036 * (wavelength / 0.1216) ** 3.46 * _step((0.1216 - rest) / 0.002)
    lyman_limit = -6 * _step((0.0912 - rest) / 0.002)
    dust = -galaxies.dust * (0.55 / rest) ** 0.8
    return np.exp(ultraviolet + optical + infrared + balmer_break + forest + lyman_limit + dust)


def _band_flux(galaxies: Galaxies, band: Band) -> Floats:
    samples = band.centre + band.width * np.array([-0.375, -0.125, 0.125, 0.375])
    continuum = np.mean([_spectrum(galaxies, wavelength) for wavelength in samples], axis=0)
    lines = sum(
        width * _step(10 - 20 * np.abs(line * (1 + galaxies.z) - band.centre) / band.width)
        for line, width in _EMISSION_LINES.items()
    )
    return continuum * (1 + galaxies.line_strength * lines * (1 + galaxies.z) / band.width)


def true_fluxes(galaxies: Galaxies, bands: dict[str, Band]) -> Floats:
    """(galaxy, band) fluxes in µJy."""
    scale = 10 ** (-0.4 * (galaxies.magnitude - AB_ZERO_POINT_MICROJANSKY))
    scale = scale / _band_flux(galaxies, DEEP_BANDS["ip"])
    return np.column_stack([scale * _band_flux(galaxies, band) for band in bands.values()])


def observe(
    flux: Floats, bands: dict[str, Band], *, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Noisy fluxes, which may be negative, and their errors: uneven sky noise and a 1% floor."""
    depth = np.array([band.depth for band in bands.values()])
    sky = 10 ** (-0.4 * (depth - AB_ZERO_POINT_MICROJANSKY)) / 3
    error = np.hypot(sky * rng.lognormal(0, 0.1, flux.shape), 0.01 * flux)
    return rng.normal(flux, error), error
