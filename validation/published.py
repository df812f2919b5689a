"""The reference χ² of TATT, and each named survey's best fit.

python -m validation.published [references] [SURVEY …]
"""

import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load, yaml_load_file
from scipy.optimize import least_squares

from cobaya_nzsv.components.cosmic_shear import ShearTerm
from cobaya_nzsv.components.published import DecadeSGC
from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.workflows.analyses import ANALYSES, analysis_text

from .common import ROOT, SHARED

SHEAR = "cobaya_nzsv.CosmicShear"
_NAMES = "A_IA", "eta_IA", "A2_IA", "eta2_IA", "b_TA"
_ALIGNMENTS = (
    [0, 0, 0, 0, 0],
    [0.7, -1.7, 0, 0, 0],
    [0.7, -1.7, -1.36, -2.5, 1],
    [-1, 2, 2.5, 1.5, 1.8],
)
#: From CAMB, FAST-PT and pyccl. The last of each has shear biases and shifts too.
REFERENCE_CHI2 = {
    "des_y3": [279.76, 295.99, 753.76, 434.23],
    "decade_sgc": [297.90, 313.80, 343.60, 320.32],
}
_SHEAR_BIASES, _SHIFTS = [-0.0063, -0.0198, -0.0241, -0.0369], [0.01, -0.01, 0.005, -0.015]
_STARTS = 8


def reference_chi2(survey: str) -> list[float]:
    params: dict[str, Any] = {"H0": 69, "ombh2": 0.0228528, "ns": 0.97, "nnu": 3.046}
    if survey == "des_y3":
        cuts = yaml_load_file(str(ROOT / "yaml/des_y3.yaml"))["likelihood"][SHEAR]["scale_cuts"]
        camb: dict[str, Any] = {"halofit_version": "takahashi", "num_massive_neutrinos": 3}
        # DES's fiducial A_s, whose σ₈ is the reference's 0.8256338 within CAMB's own 1 in 10⁴.
        params |= {"omch2": 0.119146, "mnu": 0.0773, "As": 2.19e-9}
    else:
        cuts, camb = DecadeSGC.get_defaults()["scale_cuts"], {"halofit_version": "mead2020"}
        params |= {"omch2": 0.1048642, "mnu": 0.077187, "As": 2e-9}
    shear = {"data_file": str(SHARED / f"data/{survey}_xipm.fits"), "scale_cuts": cuts}
    shear["nz_file"] = {"file": str(SHARED / f"reference/nz_{survey}.txt"), "z_column": "middle"}
    shear |= {"bin_average": True, "full_sky": True, "limber": True}
    shear |= {"alignments": "tatt", "marginalisation": "sampled"}
    biases = [f"shear_m_{i}" for i in (1, 2, 3, 4)]
    params |= {name: {"prior": [-9, 9]} for name in (*_NAMES, *biases)}
    shifts = {"method": "shift", "covariance": np.eye(4).tolist()}
    theory = {"camb": {"extra_args": camb}, "cobaya_nzsv.NzParameters": shifts}
    model = get_model({"theory": theory, "likelihood": {SHEAR: shear}, "params": params})
    others = [np.zeros(8)] * 3 + [np.array([*_SHEAR_BIASES, *_SHIFTS])]
    points = [[*own, *rest] for own, rest in zip(_ALIGNMENTS, others, strict=True)]
    return [-2 * model.loglike(point)[0] for point in points]


def published_model(survey: str) -> Any:
    info = yaml_load(analysis_text(survey, Path("chain.yaml"), None, SHARED / "data"))
    return get_model({key: info[key] for key in ("theory", "likelihood", "params")})


def best_fit(survey: str) -> None:
    """The posterior's peak, by least squares from the best of several starts in the alignments."""
    model, rng = published_model(survey), np.random.default_rng(1)
    model.set_cache_size(12)
    terms = [each for each in model.components if isinstance(each, ShearTerm)]
    names = list(model.parameterization.sampled_params())
    centre, scale = np.array([[pdf.mean(), pdf.std()] for pdf in model.prior.pdf]).T
    low, high = (np.array([pdf.support() for pdf in model.prior.pdf]).T - centre) / scale
    is_nuisance = np.array([any(name.startswith(t.own("")) for t in terms) for name in names])

    def residuals(values: Floats, point: Floats, free: Floats) -> Floats:
        point = point.copy()
        point[free] = values
        model.loglike(centre + scale * point, return_derived=False)
        return np.concatenate([*(term.residuals() for term in terms), point[np.isinf(low)]])

    def fitted(point: Floats, free: Floats, steps: int) -> tuple[float, Floats]:
        # The steps of the derivatives are relative, so the variables are moved away from 0.
        found = least_squares(
            lambda values: residuals(values - 10, point, free), point[free] + 10,
            bounds=(low[free] + 10, high[free] + 10), diff_step=1e-3, ftol=2e-4, max_nfev=steps,
        )  # fmt: skip
        best = point.copy()
        best[free] = found.x - 10
        return found.cost, best

    start = (model.prior.reference(random_state=rng, warn_if_no_ref=False) - centre) / scale
    is_alignment = is_nuisance & np.isfinite(low)
    starts = [np.where(is_alignment, rng.uniform(-1, 1, len(names)), start) for _ in range(_STARTS)]
    point = min((fitted(each, is_nuisance, 40) for each in starts), key=lambda found: found[0])[1]
    point = fitted(point, np.ones(len(names), bool), 14)[1]
    derived = model.logposterior(centre + scale * point, as_dict=True)["derived"]
    s8 = (derived | dict(zip(names, centre + scale * point, strict=True)))["S8"]
    chi2 = [f"{np.sum(t.residuals() ** 2):.1f} for {len(t.data.values)} points" for t in terms]
    print(f"{survey}: χ² = {' and '.join(chi2)}, at S8 = {s8:.3f}", flush=True)


def main() -> None:
    logging.disable(logging.WARNING)
    for name in sys.argv[1:] or ["references", *ANALYSES]:
        if name != "references":
            best_fit(name)
            continue
        for survey, expected in REFERENCE_CHI2.items():
            print(
                survey,
                "less the reference:",
                np.subtract(reference_chi2(survey), expected).round(2),
            )


if __name__ == "__main__":
    main()
