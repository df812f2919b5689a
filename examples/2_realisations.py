"""
Realisations of n(z)
====================

The bands hold 68% and 95% of the realisations in each tomographic bin. With shot noise alone, they
would claim that every peak of the calibration field is real.
"""

import matplotlib.pyplot as plt

import cobaya_nzsv as nzsv

calibration = nzsv.load("../data/calibration.fits")
figure, panels = plt.subplots(2, figsize=(7, 6), sharex=True, sharey=True, layout="constrained")
titles = {"dir": "shot noise", "correlated": "shot noise and sample variance"}
for axes, (method, title) in zip(panels, titles.items(), strict=True):
    nz = calibration.draw(1000, method=method)
    nz.plot(axes)
    axes.set(title=title, ylim=(0, 3.5))
    print(f"{title}: the mean redshifts have errors of", nz.mean_redshift.std(axis=0).round(4))
plt.show()
