"""
Predicting the shear
====================

Intrinsic alignments and a shift of n(z) both change the correlation of a near bin with a far one.
They do so at different angles and in different pairs of bins, which lets a chain tell them apart.
"""

import matplotlib.pyplot as plt

import cobaya_nzsv as nzsv

cases = {
    "no alignments": {},
    "NLA": {"nuisance": {"A_IA": 0.5}},
    "TATT": {"alignments": "tatt", "nuisance": {"A_IA": 0.5, "A2_IA": -1}},
    "NLA, with bin 1 moved by 0.05": {"nuisance": {"A_IA": 0.5}, "shifts": [0.05, 0, 0, 0]},
}
for label, options in cases.items():
    table = nzsv.predict("../data/shear.fits", bin_average=True, k_max=20, **options)
    rows = table[(table["statistic"] == "xi_plus") & (table["bin_1"] == 1) & (table["bin_2"] == 4)]
    plt.plot(rows["scale"], 1e4 * rows["scale"] * rows["prediction"], label=label)

measured, error = (1e4 * rows["scale"] * rows[name] for name in ("measured", "error"))
plt.errorbar(rows["scale"], measured, error, fmt="k.", label="the mock")
plt.gca().set(xscale="log", xlabel=r"$\theta$ [arcmin]", ylabel=r"$10^4\,\theta\,\xi_+^{14}$")
plt.legend()
plt.show()
