"""Full-sky lognormal shells from GLASS, whose spectra owe nothing to our covariance code."""

from collections.abc import Iterator

import glass
import healpy
import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.cosmology.tables import Cosmology


def bessel_spectra(cosmology: Cosmology, shells: Floats, ell_max: int) -> Floats:
    """C_ℓ as (ℓ, shell, shell) for (low, high) rows of redshift, without Limber's approximation.

    C_ℓ = (2/π) ∫ k² dk Δ_i Δ_j, with Δ_i = ∫ dχ w_i(χ) √P(k, z) j_ℓ(kχ) done by FFTLog.
    """
    size, step = 2**16, 2.5e-4
    distance = 3e6 * np.exp(step * (np.arange(size) - size))
    k = 1 / distance[::-1] * 300
    z_table = np.linspace(0, shells.max(), 2000)
    z_of = CubicSpline(cosmology.distance_at(z_table), z_table)
    last = z_of.x[-1]
    cell_edges = z_of(np.minimum(distance[:, None] * np.exp([-step / 2, step / 2]), last))
    share = np.diff(np.clip(cell_edges, shells[:, :1, None], shells[:, 1:, None]))[..., 0]
    centre = shells.mean(axis=1)
    growth = cosmology.growth_at(cell_edges.mean(axis=1)) / cosmology.growth_at(centre)[:, None]
    window = share / np.diff(shells) / (distance * step) * growth
    root_power = np.sqrt(cosmology.power_at(centre, k)) * np.exp(-((k / 30) ** 4))

    nodes = np.unique(np.round(np.geomspace(1, ell_max + 1, 45)) - 1)
    spectra = []
    for ell in nodes:
        transform = fft.fht(window / np.sqrt(distance), step, ell + 0.5, offset=np.log(300))
        transfer = np.sqrt(np.pi / 2) * k**-1.5 * transform * root_power
        spectra.append(2 / np.pi * step * (transfer * k**3) @ transfer.T)
    return CubicSpline(np.log(nodes + 0.5), spectra)(np.log(np.arange(ell_max + 1) + 0.5))


class Sky:
    """Shells of biased galaxy density, band-limited at ℓ = 3 nside − 1."""

    def __init__(self, cosmology: Cosmology, shells: Floats, bias: Floats, nside: int) -> None:
        self.nside = nside
        spectra = bessel_spectra(cosmology, shells, 3 * nside - 1) * np.outer(bias, bias)
        self._fields = [glass.grf.Lognormal() for _ in shells]
        listed = [spectra[:, i, j] for i, j in glass.spectra_indices(len(shells))]
        gaussian = glass.solve_gaussian_spectra(self._fields, listed)
        self._gaussian = glass.regularized_spectra(gaussian, method="clip")

    def maps(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Each shell's overdensity in RING order."""
        return glass.generate(self._fields, self._gaussian, self.nside, rng=rng)

    def patches(self, nside: int, rng: np.random.Generator) -> Floats:
        """The mean overdensity as (HEALPix patch, shell)."""
        return np.transpose([healpy.ud_grade(shell, nside) for shell in self.maps(rng)])
