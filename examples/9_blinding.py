"""
Blinding a data file
====================

Add to the data the difference between two predictions, one of them at a secret cosmology (Muir et
al. 2020). A chain on the new file then finds a shifted S8, with much the same χ². Let a colleague
choose the phrase, and keep the true file.
"""

import hashlib
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy.io import fits

import cobaya_nzsv as nzsv

true_file, phrase = "../data/shear.fits", "a phrase that only your colleague knows"
rng = np.random.default_rng(list(hashlib.sha256(phrase.encode()).digest()))
usual = {"Omega_m": 0.3, "sigma8": 0.8}
secret = usual | {"sigma8": 0.8 + rng.uniform(-0.06, 0.06)}

# With no scale cuts, every point is moved, so that no later choice of cuts unblinds any.
options = {"bin_average": True, "k_max": 20, "nuisance": {"A_IA": 0.5}}
before, after = (nzsv.predict(true_file, cosmology=each, **options) for each in (usual, secret))
change = after["prediction"] - before["prediction"]

with tempfile.TemporaryDirectory() as folder, fits.open(true_file) as hdus:
    for table, statistic in (("xip", "xi_plus"), ("xim", "xi_minus")):
        rows, values = before["statistic"] == statistic, hdus[table].data["VALUE"]
        np.testing.assert_array_equal(values, before["measured"][rows])  # the same order
        values += change[rows]
    hdus.writeto(blind_file := Path(folder, "blind.fits"))
    blind = nzsv.predict(blind_file, cosmology=secret, **options)

print(f"χ² is {before.meta['chi2']:.1f} for the true file at the usual cosmology,")
print(f"and {blind.meta['chi2']:.1f} for the blind file at the secret one.")

# %%
# This figure gives the secret away, so make it only for a mock.

rows = (before["statistic"] == "xi_plus") & (before["bin_1"] == 4) & (before["bin_2"] == 4)
angle = before["scale"][rows]
for label, table in (("true", before), ("blind", blind)):
    values, errors = (1e4 * angle * table[name][rows] for name in ("measured", "error"))
    plt.errorbar(angle, values, errors, fmt=".-", label=label)
plt.gca().set(xscale="log", xlabel=r"$\theta$ [arcmin]", ylabel=r"$10^4\,\theta\,\xi_+^{44}$")
plt.legend()
plt.show()
