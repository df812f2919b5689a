"""Positions and redshifts of galaxies in a square field of lognormal large-scale structure."""

import numpy as np

from ..core.arrays import Floats
from ..cosmology.tables import Cosmology
from ..resampling.structure import lognormal_field
from ..variance.model import TabulatedBias, VarianceModel
from ..variance.regions import rectangle

Z_EDGES = np.linspace(0.06, 5.01, 100)
BIAS = TabulatedBias(
    np.array([0, 0.5, 1, 2, 4, 6]), np.array([0.8, 0.9, 1.0, 1.2, 1.7, 2.2]), "the mock's own"
)
CENTRE_DEG = (150.1, 2.2)
_PIXELS = 128


def redshift_density(z: Floats) -> Floats:
    """The population's n(z), not normalised: like that of COSMOS2015 to i = 25.5."""
    return z**1.4 * np.exp(-((z / 0.33) ** 0.85))


def draw_redshifts(size: int, rng: np.random.Generator, density: Floats | float = 1.0) -> Floats:
    """Redshifts of the population, with each shell of `Z_EDGES` at a relative `density`."""
    fine = np.linspace(Z_EDGES[:-1], Z_EDGES[1:], 10, endpoint=False)
    step = fine[1, 0] - fine[0, 0]
    chance = (redshift_density(fine + step / 2) * density).ravel()
    return rng.choice(fine.ravel(), size, p=chance / chance.sum()) + step * rng.random(size)


def clustered_galaxies(
    size: int, area_deg2: float, cosmology: Cosmology, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Redshift, right ascension and declination.

    Each shell's mean density is drawn from the field's full sample variance. The pattern
    within a shell is a lognormal map on the flat sky.
    """
    side = np.sqrt(area_deg2)
    covariance = VarianceModel(Z_EDGES, rectangle(side, side), BIAS).covariance(cosmology)
    ln_density = lognormal_field(covariance, rng.standard_normal((len(covariance), 1)))[:, 0]
    z = draw_redshifts(size, rng, np.exp(ln_density))
    shell = np.digitize(z, Z_EDGES[1:-1])
    place = np.empty((2, size))
    for index in np.unique(shell):
        density = _shell_map(Z_EDGES[index : index + 2], np.radians(side), cosmology, rng).ravel()
        pixel = rng.choice(len(density), np.sum(shell == index), p=density / density.sum())
        place[:, shell == index] = np.divmod(pixel, _PIXELS)
    x, y = ((place + rng.random(place.shape)) / _PIXELS - 0.5) * side
    return z, CENTRE_DEG[0] + x / np.cos(np.radians(CENTRE_DEG[1] + y)), CENTRE_DEG[1] + y


def _shell_map(
    edges: Floats, side: float, cosmology: Cosmology, rng: np.random.Generator
) -> Floats:
    """A quarter of a periodic map, so that the field's opposite edges are not joined."""
    n, pixel, z = 2 * _PIXELS, side / _PIXELS, edges.mean(keepdims=True)
    distance, depth = cosmology.distance_at(z), np.diff(cosmology.distance_at(edges))
    ell = 2 * np.pi * np.hypot(np.fft.fftfreq(n, pixel)[:, None], np.fft.rfftfreq(n, pixel))
    knots = np.geomspace(ell[0, 1], ell.max(), 100)
    # The power across a slab: ∫ dk∥/π sinc²(k∥ depth/2) P(k), with x = k∥ depth/2π.
    x = np.arange(0.05, 60, 0.1)
    k = np.hypot(knots[:, None] / distance, 2 * np.pi * x / depth)
    power = cosmology.power_at(z, k.ravel()).reshape(k.shape) @ np.sinc(x) ** 2 * 0.2 / depth
    spectrum = BIAS.at(z, cosmology) ** 2 * power / distance**2
    correlation = np.fft.irfft2(np.interp(ell, knots, spectrum)) / pixel**2
    gaussian = np.maximum(np.fft.rfft2(np.log1p(np.maximum(correlation, -0.9))).real, 0)
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((n, n))) * np.sqrt(gaussian))
    return np.exp(field[:_PIXELS, :_PIXELS])
