"""Plot a chain's S8 against Ω_m: python yaml/contour.py chains/fast contour.png"""

import sys

from cobaya import load_samples
from getdist import plots

samples = load_samples(sys.argv[1], skip=0.3, to_getdist=True)
plotter = plots.get_single_plotter(width_inch=4.5)
plotter.plot_2d(samples, "omegam", "S8", filled=True)
plotter.export(sys.argv[2], dpi=110)
