# From the project's root: cobaya-run yaml/own_likelihood.yaml
theory:
  camb:
  cobaya_nzsv.SampleVariance:
  cobaya_nzsv.NzEnsemble: {calibration: data/calibration.fits, method: correlated}
  cobaya_nzsv.NzParameters: {method: shift, n_parameters: 4}

likelihood:
  own_likelihood.MeanRedshifts: {python_path: yaml, measured: [0.44, 0.86, 1.35, 1.9], error: 0.02}

params: {H0: 67.66, ombh2: 0.02242, omch2: 0.11933, As: 2.105e-9, ns: 0.9665, tau: 0.0561}

sampler:
  mcmc: {Rminus1_stop: 0.05}

output: chains/own_likelihood
