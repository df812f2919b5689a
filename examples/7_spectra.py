"""
Which spectra to take
=====================

More spectra in one field soon stop helping, because its sample variance stays. The curves are for
copies of the mock's field, far apart.
"""

import matplotlib.pyplot as plt

import cobaya_nzsv as nzsv

forecast = nzsv.forecast("../data/calibration.fits", survey="lsst_y1", priors={"sigma8": 0.2})
print(forecast)
forecast.plot(plt.figure(layout="constrained").add_subplot())
plt.show()
