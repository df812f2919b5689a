"""
Scale cuts against baryons
==========================

An analysis without baryons is fitted to a sky that has strong feedback. The largest multipole that
keeps the offset of S8 under 0.3σ is the scale cut.
"""

import matplotlib.pyplot as plt
import numpy as np

import cobaya_nzsv as nzsv

priors = {"Omega_m": 0.15, "sigma8": 0.2, "ns": 0.1, "A_IA": 2.5}
priors |= {f"shear_m_{b}": 0.013 for b in range(1, 5)}
feedback = {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": 8.0}

largest, offsets = np.geomspace(100, 2000, 7), []
for ell in largest:
    forecast = nzsv.forecast(
        "../data/calibration.fits",
        survey={"name": "lsst_y1", "cl": {"min": 20, "max": ell, "count": 10}},
        priors=priors,
        cosmology={"halofit_version": "mead2020"},
    )
    offsets.append(abs(forecast.offsets(feedback)["S8"]) / forecast.errors["S8"])

cut = largest[np.maximum.accumulate(offsets) < 0.3].max()
plt.semilogx(largest, offsets, "o-")
plt.axhline(0.3, color="black", linestyle=":")
plt.gca().set(
    xlabel="largest ℓ", ylabel="offset of S8 over its error", title=f"Cut at ℓ = {cut:.0f}"
)
plt.show()
