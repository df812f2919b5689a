"""Noise-free ξ± of a model survey, with a Gaussian covariance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import jv

from ..core.arrays import Floats, Ints
from ..core.distributions import RedshiftDistributions
from ..cosmology.tables import Cosmology
from ..lensing.bin_edges import nominal_scales
from ..lensing.data import CL, XI_MINUS, XI_PLUS, ShearData
from ..lensing.prediction import Nuisance, ShearModel
from ..variance.field import STERADIANS_PER_DEG2

_RADIANS_PER_ARCMIN = np.pi / 180 / 60


@dataclass(frozen=True)
class Survey:
    """The galaxies are shared equally among the bins. `shape_noise` is for one component."""

    area_deg2: float
    galaxies_per_arcmin2: float
    shape_noise: float = 0.27
    angles_arcmin: tuple[float, float] = (2.5, 250)
    n_angles: int = 10


def blank_data(nz: RedshiftDistributions, statistics: list[int], edges: Floats) -> ShearData:
    """Every statistic for every pair of bins in every (low, high) row of `edges`."""
    pairs = np.transpose(np.triu_indices(nz.n_bins))
    statistic, pair, scale = np.indices((len(statistics), len(pairs), len(edges))).reshape(3, -1)
    n = len(scale)
    centres = nominal_scales(*edges.T)
    return ShearData(
        "mock", np.array(statistics)[statistic], pairs[pair], centres[scale], edges[scale],
        (None,) * n, np.zeros(n), np.empty((0, 0)), nz,
    )  # fmt: skip


def _predict(data: ShearData, cosmology: Cosmology, nuisance: Nuisance) -> Floats:
    assert data.nz is not None
    response = ShearModel(data, data.nz, bin_average=True).response(cosmology)
    return response.predict(data.nz.density, nuisance)[:, 0]


def mock_shear(
    nz: RedshiftDistributions, cosmology: Cosmology, survey: Survey, nuisance: Nuisance
) -> ShearData:
    """Bin-averaged ξ±."""
    edges = np.geomspace(*survey.angles_arcmin, survey.n_angles + 1)
    data = blank_data(nz, [XI_PLUS, XI_MINUS], np.column_stack([edges[:-1], edges[1:]]))
    covariance = _covariance(data, survey, shear_spectra(nz, cosmology, nuisance))
    return replace(data, values=_predict(data, cosmology, nuisance), covariance=covariance)


def shear_spectra(
    nz: RedshiftDistributions, cosmology: Cosmology, nuisance: Nuisance
) -> CubicSpline:
    """The (bin, bin) matrix of C_ℓ, as a function of ln ℓ."""
    knots = np.geomspace(2, 1e5, 60)
    spectra = blank_data(nz, [CL], np.column_stack([knots, knots]))
    signal = np.zeros((len(knots), nz.n_bins, nz.n_bins))
    place = np.tile(np.arange(len(knots)), len(spectra.scale) // len(knots))
    for first, second in (spectra.bins.T, spectra.bins.T[::-1]):
        signal[place, first, second] = _predict(spectra, cosmology, nuisance)
    return CubicSpline(np.log(knots), signal)


def _covariance(data: ShearData, survey: Survey, signal_at: CubicSpline) -> Floats:
    """∫ ℓ dℓ/(2πA) J J (C_ik C_jl + C_il C_jk) on the flat sky, with pure noise done exactly."""
    area, n_bins = survey.area_deg2 * STERADIANS_PER_DEG2, data.n_bins
    noise = survey.shape_noise**2 * n_bins * _RADIANS_PER_ARCMIN**2 / survey.galaxies_per_arcmin2
    ell = np.geomspace(2, 1e5, 6000)
    total = signal_at(np.log(ell)) + noise * np.eye(n_bins)
    low, high = data.scale_range.T * _RADIANS_PER_ARCMIN
    ring = np.pi * (high**2 - low**2)
    pairs, pair = np.unique(data.bins, axis=0, return_inverse=True)
    rows: list[Ints] = [np.flatnonzero(pair == n) for n in range(len(pairs))]
    one = rows[0]  # all pairs have the same angles
    bessel = _ring_integral(data.statistic[one], np.outer(high[one], ell))
    bessel -= _ring_integral(data.statistic[one], np.outer(low[one], ell))
    bessel *= 2 * np.pi / ring[one, None] / ell**2
    measure = ell**2 * np.log(ell[1] / ell[0]) / (2 * np.pi * area)
    covariance = np.empty((len(pair), len(pair)))
    for (i, j), first in zip(pairs, rows, strict=True):
        for (k, m), second in zip(pairs, rows, strict=True):
            pure = noise**2 * (int(i == k and j == m) + int(i == m and j == k))
            product = total[:, i, k] * total[:, j, m] + total[:, i, m] * total[:, j, k] - pure
            block = (bessel * measure * product) @ bessel.T
            covariance[np.ix_(first, second)] = block + np.diag(2 * pure / (area * ring[one]))
    return covariance


def _ring_integral(statistic: Ints, x: Floats) -> Floats:
    """∫ x J(x) dx, for J₀ or J₄."""
    minus = (x - 8 / x) * jv(1, x) - 8 * jv(2, x)
    return np.where(statistic[:, None] == XI_PLUS, x * jv(1, x), minus)
