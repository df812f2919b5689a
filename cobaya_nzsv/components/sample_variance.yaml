# Galaxy bias: a number, a file or list of [z, b] rows, or halo.
# Left empty, it is the calibration's own, or else the halo model fitted to N(z).
bias:
# Use the linear matter power.
linear: false
# The Boltzmann code runs to this k in 1/Mpc. A power law continues P(k).
# Unless you set it, the least that will do for your model is chosen, and so are the redshifts.
k_max: 20

params:
  # Unused. Cobaya refuses a component that depends on no parameter.
  nzsv_constant: 0
