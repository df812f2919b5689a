"""
What limits S8
==============

The budget splits the variance of S8 by its source. More spectra would lower the shot noise, and
only more area would lower the sample variance.
"""

import matplotlib.pyplot as plt

import cobaya_nzsv as nzsv

budget = nzsv.load("../data/calibration.fits").budget("../data/shear.fits", method="correlated")
print(budget)

errors = dict(budget.s8)
total = errors.pop("total")
plt.figure(figsize=(6, 2.5), layout="constrained")
plt.barh(list(errors), [100 * (error / total) ** 2 for error in errors.values()])
plt.xlabel("share of the variance of $S_8$, in percent")
plt.show()
