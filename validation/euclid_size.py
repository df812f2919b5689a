"""Mock shear data of Euclid's size, with realisations of their n(z)."""

from pathlib import Path
from typing import Any

import numpy as np
from cobaya.yaml import yaml_load
from scipy.special import ndtr

from cobaya_nzsv.core.distributions import RedshiftDistributions
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.prediction import Nuisance
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey
from cobaya_nzsv.workflows.chain_input import stored_params

from .common import CACHE

_NONLINEAR = {"halofit_version": "mead2020_feedback"}


def _data_file(n_bins: int, n_angles: int) -> Path:
    """Bins of equal number, with photo-z errors of 0.05 (1 + z), over 14,000 deg²."""
    path = CACHE / f"euclid_{n_bins}_{n_angles}.fits"
    if not path.exists():
        edges = np.linspace(0, 3, 101)
        z = (edges[1:] + edges[:-1]) / 2
        whole = z**2 * np.exp(-((z / 0.64) ** 1.5))
        limits = np.interp(np.linspace(0.02, 0.99, n_bins + 1), np.cumsum(whole) / whole.sum(), z)
        counts = whole * np.diff(ndtr((limits[:, None] - z) / (0.05 * (1 + z))), axis=0)
        nz = RedshiftDistributions.from_counts(edges, counts)
        cosmology = camb_cosmology(_NONLINEAR, z_max=6, k_max=20)
        survey = Survey(14_000, 30, statistic=Bands(2.5, 250, n_angles))
        write_twopoint(path, mock_shear(nz, cosmology, survey, Nuisance(0.5)))
    return path


def euclid_input(n_bins: int = 13, n_angles: int = 20) -> dict[str, Any]:
    """ΛCDM with feedback, alignments and shear biases free, and n(z) marginalised analytically."""
    path = str(_data_file(n_bins, n_angles))
    histograms = {"file": path, "area_deg2": 20, "n_galaxies": 200_000}
    params = yaml_load(stored_params("kids_legacy"))
    params |= {"A_IA": {"prior": [-6, 6], "ref": 0.5}, "eta_IA": {"prior": [-5, 5], "ref": 0}}
    bias = {"prior": {"dist": "norm", "loc": 0, "scale": 0.005}}
    shear = {"data_file": path, "bin_average": True, "full_sky": False, "k_max": 20}
    return {
        "theory": {
            "camb": {"extra_args": dict(_NONLINEAR)},
            "cobaya_nzsv.SampleVariance": {"bias": 1},
            "cobaya_nzsv.NzEnsemble": {"histograms": histograms, "method": "correlated"},
        },
        "likelihood": {"cobaya_nzsv.CosmicShear": shear | {"marginalisation": "analytic"}},
        "params": params | {f"shear_m_{i + 1}": dict(bias) for i in range(n_bins)},
    }
