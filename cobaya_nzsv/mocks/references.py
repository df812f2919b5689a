"""Clustering redshifts of a known n(z), against a spectroscopic sample like DESI's."""

import numpy as np

from ..clustering.response import magnification, matter_factor, slice_means
from ..core.arrays import middles
from ..core.distributions import RedshiftDistributions
from ..cosmology.boltzmann import fiducial_cosmology
from .catalogues import Columns
from .clustering import BIAS

SCALES_MPC = 1.5, 5.0
_EDGES = np.linspace(0.1, 2.6, 51)
_MAGNIFICATION = 0.5, 1.0  # (5s − 2)/b of the sources, and of the references


def mock_clustering(truth: RedshiftDistributions, rng: np.random.Generator) -> Columns:
    """A plain table. The sources have the mock's own bias, and the noise grows with redshift."""
    edges = _EDGES[(truth.z_edges[0] <= _EDGES) & (truth.z_edges[-1] >= _EDGES)]
    slices, z = np.array([edges[:-1], edges[1:]]), middles(edges)
    cosmology = fiducial_cosmology(truth.z_edges[-1])
    factor = matter_factor(cosmology, slices, SCALES_MPC) * cosmology.growth_at(z)
    factor *= BIAS.at(z, cosmology)
    lensing = np.tensordot(_MAGNIFICATION, magnification(cosmology, truth, z, SCALES_MPC), 1)
    true_nz = truth.density @ slice_means(truth.z_edges, slices).T
    value = factor * (true_nz + lensing)
    error = np.broadcast_to(factor * 0.04 * (1 + z), value.shape)
    return {
        "bin": np.repeat(np.arange(1, truth.n_bins + 1), len(z)),
        "z_low": np.tile(slices[0].round(4), truth.n_bins),
        "z_high": np.tile(slices[1].round(4), truth.n_bins),
        "value": rng.normal(value, error).ravel(),
        "error": error.ravel(),
        "true_nz": true_nz.ravel(),
    }
