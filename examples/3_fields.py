"""
One field, a strip, or four fields
==================================

The same 4 deg² have less sample variance if they are spread out. The dotted line is the shot noise
of 5000 galaxies in each redshift bin.
"""

import matplotlib.pyplot as plt
import numpy as np

import cobaya_nzsv as nzsv

z_edges = np.linspace(0.1, 2, 20)
shapes = {
    "one circle": {"area_deg2": 4},
    "a strip of 8° × 0.5°": {"rectangle_deg": [8, 0.5]},
    "four fields far apart": {"fields": [{"area_deg2": 1}] * 4},
}
for label, shape in shapes.items():
    covariance = nzsv.sample_variance(z_edges, bias=1.2, **shape)
    plt.stairs(np.sqrt(np.diag(covariance)), z_edges, baseline=None, label=label)

plt.axhline(5000**-0.5, color="black", linestyle=":", label="shot noise")
plt.gca().set(xlabel="z", ylabel="relative scatter of the counts, in Δz = 0.1", ylim=(0, None))
plt.legend()
plt.show()
