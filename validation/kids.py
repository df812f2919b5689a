"""KiDS-1000: the best fit with the survey's own set-up, and S8 with and without marginalising."""

import logging

import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load
from scipy.optimize import least_squares
from scipy.special import softmax

from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.lensing.marginalise import EnsembleAverage
from cobaya_nzsv.lensing.prediction import Nuisance

from .common import ROOT, SHARED

_SHEAR = "cobaya_nzsv.CosmicShear"


def best_fit() -> None:
    text = (ROOT / "yaml/kids1000.yaml").read_text().replace("downloads/", f"{SHARED}/data/")
    info = {
        key: value for key, value in yaml_load(text).items() if key not in ("sampler", "output")
    }
    model = get_model(info, debug=logging.ERROR)
    names = list(model.parameterization.sampled_params())
    shifts = np.array([name.startswith("nz_shift") for name in names])
    start = np.array([info["params"].get(name, {}).get("ref", 0.0) for name in names])
    scale = np.array([info["params"].get(name, {}).get("proposal", 1.0) for name in names])
    origin = start - 100 * scale  # SciPy's steps are relative, so keep each variable far from 0

    def residuals(variables: Floats) -> Floats:
        """Those of the data and of the shifts' prior: a least-squares fit needs few CAMB runs."""
        point = origin + scale * variables
        model.logposterior(point)
        fit = EnsembleAverage(
            model.theory[f"{_SHEAR}.slow"].result().response, model.provider.get_source_nz()
        )
        return np.append(fit.residuals(Nuisance(point[names.index("A_IA")])), point[shifts])

    bounds = (model.prior.bounds(confidence=0.999999).T - origin) / scale
    best = least_squares(
        residuals, (start - origin) / scale, bounds=bounds, diff_step=5e-4, ftol=1e-5, max_nfev=40
    )
    point = origin + scale * best.x
    result = model.logposterior(point, as_dict=True)
    print(*(f"{name} = {value:.4f}" for name, value in zip(names, point, strict=True)), sep="\n")
    print(f"Ω_m = {result['derived']['omegam']:.3f}")
    print(
        f"χ² = {-2 * result['loglikes'][_SHEAR]:.1f}, and {np.sum(point[shifts] ** 2):.1f} from "
        "the shifts' prior"
    )


def amplitude_posterior(marginalisation: str) -> None:
    """A_s and A_IA on a grid, with an illustrative calibration field of 1.38 deg²."""
    info = yaml_load(
        (SHARED / "examples/kids1000.yaml").read_text().replace("../shared", str(SHARED))
    )
    info["likelihood"][_SHEAR]["marginalisation"] = marginalisation
    model = get_model(
        {key: info[key] for key in ("theory", "likelihood", "params")}, debug=logging.ERROR
    )
    results = [
        model.logposterior({"logA": ln_amplitude, "A_IA": alignment}, as_dict=True)
        for ln_amplitude in np.linspace(2.9, 3.35, 23)
        for alignment in np.linspace(-1.4, 2, 18)
    ]
    weight = softmax([result["logpost"] for result in results])
    s8 = np.array([result["derived"]["S8"] for result in results])
    print(
        f"{marginalisation}: S8 = {weight @ s8:.4f} ± "
        f"{np.sqrt(weight @ (s8 - weight @ s8) ** 2):.4f}"
    )


if __name__ == "__main__":
    amplitude_posterior("none")
    amplitude_posterior("ensemble")
    best_fit()
