"""How far the automatic k_max is from k_max = 100, with HMcode's feedback at small angles.

The figure is the χ² of the difference between the two predictions. The choice is made over the
priors of `nzsv chain`, and is tested at other points than those that it was made at.
"""

import logging
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from cobaya import get_model

from cobaya_nzsv.core.arrays import Floats
from cobaya_nzsv.cosmology.boltzmann import fiducial_cosmology
from cobaya_nzsv.formats.shear import read_nz
from cobaya_nzsv.formats.twopoint import write_twopoint
from cobaya_nzsv.lensing.prediction import Nuisance
from cobaya_nzsv.lensing.survey import Bands
from cobaya_nzsv.mocks.shear import mock_shear
from cobaya_nzsv.settings.shear_survey import Survey

from .common import SHARED

SHEAR, DATA = "cobaya_nzsv.CosmicShear", SHARED / "data"
PRIORS = {
    "S8": (0.4, 1.2),
    "omch2": (0.051, 0.255),
    "H0": (64, 82),
    "ns": (0.84, 1.1),
    "HMCode_logT_AGN": (7.3, 8.3),
}
POINTS = [0.78, 0.12, 68, 0.965, 7.8], [0.8, 0.09, 73, 1.0, 8.2], [0.77, 0.15, 66, 0.92, 7.4]


def cases(folder: Path) -> dict[str, dict[str, Any]]:
    nz = read_nz({"file": DATA / "lsst_y1_nz.txt", "z_column": "left"})[0]
    lsst = mock_shear(
        nz, fiducial_cosmology(7), Survey(18_000, 27, 0.26, Bands(0.5, 250, 10)), Nuisance()
    )
    write_twopoint(folder / "lsst.fits", lsst)
    hsc_nz = {"file": str(DATA / "hsc_y3_photometric_nz.txt"), "z_column": "middle"}
    return {
        "KiDS-1000, uncut": {"data_file": str(DATA / "kids1000_xipm.fits"), "bin_average": True},
        "HSC from 0.3′": {
            "data_file": str(DATA / "hsc_y3_small_scales.fits"),
            "nz_file": hsc_nz,
            "n_simulations": 1404,
            "bin_average": False,
        },
        "LSST from 0.5′": {"data_file": str(folder / "lsst.fits"), "bin_average": True},
    }


def model_of(options: dict[str, Any], k_max: float | None) -> Any:
    params: dict[str, Any] = {name: {"prior": list(ends)} for name, ends in PRIORS.items()}
    params["S8"]["drop"] = True
    sigma8 = "lambda S8, omch2, H0: S8 * H0 / 100 * (0.3 / (omch2 + 0.0224 + 0.06 / 93.04)) ** 0.5"
    params |= {"sigma8": sigma8, "ombh2": 0.0224, "mnu": 0.06, "A_IA": 0.5}
    shear = options | {"marginalisation": "none", "full_sky": False, "k_max": k_max}
    theory = {"camb": {"extra_args": {"halofit_version": "mead2020_feedback"}}}
    return get_model({"theory": theory, "likelihood": {SHEAR: shear}, "params": params})


def residuals(model: Any, point: list[float]) -> Floats:
    model.loglike(point)
    return model.likelihood[SHEAR]._slow.result().marginalised.residuals(Nuisance(0.5))[:, 0]


def main() -> None:
    logging.disable(logging.INFO)
    with TemporaryDirectory() as folder:
        for name, options in cases(Path(folder)).items():
            start = time.perf_counter()
            chosen = model_of(options, None)
            took, finest = time.perf_counter() - start, model_of(options, 100)
            chi2 = [np.sum((residuals(chosen, p) - residuals(finest, p)) ** 2) for p in POINTS]
            k_max = chosen.likelihood[SHEAR].k_max_asked
            print(
                f"{name}: k_max {k_max:g}, chosen in {took:.0f} s; χ²",
                np.round(chi2, 4),
                flush=True,
            )


if __name__ == "__main__":
    main()
