"""A forecast for 13 bins with w₀ and wₐ, and each further programme, in steps of CAMB."""

import logging
import time

import numpy as np

import cobaya_nzsv as nzsv
from cobaya_nzsv.cosmology.boltzmann import camb_cosmology
from validation import selections

from .measure import seconds


def main() -> None:
    logging.disable(logging.ERROR)
    config = selections.trial(selections.dc2_sky(), 8000, selections.fair, "deep", 1).config
    calibration = nzsv.build(config | {"tomography": {"bins": 13}, "bias": 1.3})
    baryons = {"halofit_version": "mead2020_feedback"}
    step = seconds(lambda: camb_cosmology(baryons, z_max=4), 3)
    print(f"One step of CAMB takes {step:.2f} s.")
    for label, options in {
        "the first forecast": {},
        "other spectra": {"spectra": 30_000},
        "other spectra in other fields": {
            "spectra": 1e5,
            "field": {"fields": [{"area_deg2": 2}] * 9},
        },
    }.items():
        start = time.perf_counter()
        found = nzsv.forecast(calibration, survey="euclid", **options)
        steps = (time.perf_counter() - start) / step
        print(f"{label:<32}{steps:6.2f} steps", np.round(found.figure_of_merit, 2))


if __name__ == "__main__":
    main()
