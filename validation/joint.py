"""Two surveys that were calibrated on one field: in GLASS patches, and as DES Y3 with KiDS-1000."""

import itertools
import logging
from pathlib import Path

import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from cobaya_nzsv.core.arrays import Floats, middles
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.resampling.counts import Counts, RedshiftCounts
from cobaya_nzsv.resampling.sampler import Sampler
from cobaya_nzsv.resampling.ties import Ties
from cobaya_nzsv.variance.field import FULL_SKY_DEG2, circle
from cobaya_nzsv.variance.model import ConstantBias, VarianceModel

from .common import SHARED, row
from .glass_sky import Sky

HMCODE = {"camb": {"extra_args": {"halofit_version": "mead2020_feedback"}}}
_DENSITIES = {"omch2": 0.118130, "ombh2": 0.025939, "H0": 76.6655, "mnu": 0.077407}
COSMOSIS_S8 = 0.756746
_OMEGA_M = (_DENSITIES["omch2"] + _DENSITIES["ombh2"] + _DENSITIES["mnu"] / 93.04) / (
    _DENSITIES["H0"] / 100
) ** 2
#: Where CosmoSIS's own tests pin its likelihoods.
COSMOSIS_POINT = _DENSITIES | {
    "ns": 0.900770,
    "sigma8": COSMOSIS_S8 * (0.3 / _OMEGA_M) ** 0.5,
    "HMCode_logT_AGN": 7.8,
}


_SHELLS = np.linspace(0.3, 1.2, 31)
_PATCH_NSIDE = 16
#: The shells at the edges of each survey's redshift bins, and its tomographic bins' means.
_SURVEYS = (
    (np.arange(0, 31, 2), [0.5, 0.75, 1.0]),
    (np.array([1, 2, 3, 4, 7, 10, 13, 16, 19, 24, 29]), [0.55, 0.72, 0.9]),
)
_GALAXIES = 50_000


def correlations() -> tuple[Floats, Floats, Floats]:
    """Between two surveys' mean redshifts: in GLASS, with a shared field, and without."""
    cosmology, rng = fiducial_cosmology(2), np.random.default_rng(1)
    sky = Sky(cosmology, np.column_stack([_SHELLS[:-1], _SHELLS[1:]]), np.ones(30), 256)
    density = 1 + np.vstack([sky.patches(_PATCH_NSIDE, rng) for _ in range(2)])
    field, found = circle(FULL_SKY_DEG2 / 12 / _PATCH_NSIDE**2), []
    for seed, (shells, means) in enumerate(_SURVEYS):
        edges = _SHELLS[shells]
        table = _GALAXIES * np.diff(norm.cdf(edges[:, None], means, 0.12), axis=0)
        contrast = np.transpose(
            [density[:, a:b].mean(axis=1) for a, b in itertools.pairwise(shells)]
        )
        observed = rng.poisson(contrast[..., None] * table)
        counts = Counts(edges, (RedshiftCounts.from_table(table),), np.arange(3), np.eye(3))
        variance = [VarianceModel(edges, field, ConstantBias(1)).covariance(cosmology)]
        drawn = [
            Sampler(
                counts,
                method="correlated",
                size=len(density),
                seed=seed,
                ties=Ties({0: shared} if shared else {}),
            )
            .nz(variance)
            .mean_redshift
            for shared in (7, None)
        ]
        found.append([middles(edges) @ observed / observed.sum(axis=1), *drawn])
    glass, shared, apart = (np.corrcoef(a.T, b.T)[:3, 3:] for a, b in zip(*found, strict=True))
    return glass, shared, apart


def s8_errors() -> Floats:
    """With only S8 and both alignment amplitudes free: for separate fields, and for one."""
    info = yaml_load_file(str(Path(__file__).parents[1] / "yaml/des_y3_and_kids.yaml"))
    path, theory = str(SHARED / "data/des_y3_xipm.fits"), dict(HMCODE)
    theory["cobaya_nzsv.SampleVariance"] = {"bias": 1.5}
    for name in ("des", "kids"):
        info["likelihood"][name] |= {"data_file": path, "marginalisation": "analytic"}
        histograms = {"file": path, "nz_table": f"nz_source_{name}"}
        theory[f"{name}_nz"] = {
            "class": "cobaya_nzsv.NzEnsemble",
            "survey": name,
            "histograms": histograms | {"area_deg2": 1.38, "n_galaxies": 50_000},
            "method": "correlated",
        }
    info["likelihood"]["cosmos"] = {"class": "cobaya_nzsv.SharedField", "surveys": ["des", "kids"]}
    free = {name: {"prior": [-5, 5]} for name in ("sigma8", "des_A_IA", "kids_A_IA")}
    model = get_model(
        {"theory": theory, "likelihood": info["likelihood"], "params": COSMOSIS_POINT | free}
    )
    s8, amplitudes = np.arange(0.7, 0.83, 0.01), np.arange(-0.8, 1.5, 0.25)
    points = itertools.product(s8 * (0.3 / _OMEGA_M) ** 0.5, amplitudes, amplitudes)
    terms = np.array([model.loglikes(dict(zip(free, p, strict=True)))[0] for p in points])
    totals = np.cumsum(terms, axis=1).T[1:].reshape(2, len(s8), -1)
    weights = softmax(logsumexp(totals, axis=2), axis=1)
    return np.array([weights @ s8, np.sqrt(weights @ s8**2 - (weights @ s8) ** 2)])


def main() -> None:
    glass, shared, apart = correlations()
    for name, found in (("GLASS", glass), ("a shared field", shared), ("separate fields", apart)):
        row(f"Correlations in {name}", found)
    row("Largest gap: shared, separate", np.abs([shared - glass, apart - glass]).max(axis=(1, 2)))
    row("S8, then its error: separate, shared", s8_errors(), 4)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
