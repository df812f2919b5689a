"""
Sample variance depends on cosmology
====================================

The error of a mean redshift grows with the amplitude of structure. This is why a chain computes the
sample variance again at each cosmology.
"""

import matplotlib.pyplot as plt

import cobaya_nzsv as nzsv

calibration = nzsv.load("../data/calibration.fits")
amplitudes, errors = [0.6, 0.8, 1.0], []
for sigma8 in amplitudes:
    nz = calibration.draw(1000, method="correlated", cosmology={"sigma8": sigma8})
    errors.append(nz.mean_redshift.std(axis=0))

plt.plot(amplitudes, errors, "o-", label=[f"bin {b}" for b in (1, 2, 3, 4)])
plt.gca().set(xlabel=r"$\sigma_8$", ylabel="error of the mean redshift", ylim=(0, None))
plt.legend()
plt.show()
