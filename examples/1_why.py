"""
Why sample variance matters for S8
==================================

The mock's shear has no noise, and its n(z) was calibrated in a field of 0.2 deg². Shot noise widens
the posterior of S8 a little. The field's sample variance widens it by much more, and an analysis
that leaves it out claims a precision that it does not have.
"""

import matplotlib.pyplot as plt
import numpy as np
from cobaya import get_model

s8, alignments = np.linspace(0.805, 0.85, 10), np.linspace(0, 1, 41)
cases = {
    "no n(z) error": ("none", None),
    "shot noise": ("analytic", "dir"),
    "shot noise and sample variance": ("analytic", "correlated"),
}
for label, (marginalisation, method) in cases.items():
    theory = {"camb": {"extra_args": {"halofit_version": "takahashi"}}}
    if method:
        ensemble = {"calibration": "../data/calibration.fits", "method": method}
        theory["cobaya_nzsv.NzEnsemble"] = ensemble
    if method == "correlated":
        theory["cobaya_nzsv.SampleVariance"] = None
    shear = {"data_file": "../data/shear.fits", "bin_average": True, "k_max": 20}
    likelihood = {"cobaya_nzsv.CosmicShear": shear | {"marginalisation": marginalisation}}
    params = {"sigma8": {"prior": [0.5, 1]}, "A_IA": {"prior": [-5, 5]}}
    params |= {"H0": 67.66, "ombh2": 0.02242, "omch2": 0.11933, "ns": 0.9665}
    model = get_model({"theory": theory, "likelihood": likelihood, "params": params}, debug=40)
    sigma8 = s8 * (0.3 / 0.3111) ** 0.5
    ln_like = np.array([[model.loglike([s, a])[0] for a in alignments] for s in sigma8])
    ln_posterior = np.logaddexp.reduce(ln_like, axis=1)

    fine = np.linspace(s8[0], s8[-1], 300)
    curve = np.polynomial.Polynomial.fit(s8, ln_posterior, 4)(fine)
    plt.plot(fine, np.exp(curve - curve.max()), label=label)

plt.axvline(0.8251, color="black", linestyle=":", label="truth")
plt.gca().set(xlabel="$S_8$", ylabel="posterior", ylim=(0, 1.4))
plt.legend(loc="upper right")
plt.show()
