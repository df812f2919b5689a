# Full ΛCDM on the demo's mock, with the sample variance computed at each cosmology.
# From the project's root: cobaya-run yaml/lcdm.yaml
theory:
  camb:
    extra_args: {halofit_version: takahashi}
  cobaya_nzsv.SampleVariance:
  cobaya_nzsv.NzEnsemble:
    calibration: data/calibration.fits
    method: correlated

likelihood:
  cobaya_nzsv.CosmicShear:
    data_file: data/shear.fits
    bin_average: true
    marginalisation: analytic

params:
  logA: {prior: {min: 1.6, max: 4.5}, ref: 3.05, proposal: 0.02, drop: true}
  As: {value: "lambda logA: 1e-10 * np.exp(logA)"}
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.119, proposal: 0.002}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.001}
  H0: {prior: {min: 60, max: 82}, ref: 67.7, proposal: 1}
  ns: {prior: {min: 0.84, max: 1.1}, ref: 0.965, proposal: 0.02}
  mnu: 0.06
  tau: 0.056
  A_IA: {prior: {min: -5, max: 5}, ref: 0.5, proposal: 0.1}
  eta_IA: {prior: {min: -5, max: 5}, ref: 0, proposal: 1}
  shear_m_1: &shear_bias {prior: {dist: norm, loc: 0, scale: 0.01}, proposal: 0.007}
  shear_m_2: *shear_bias
  shear_m_3: *shear_bias
  shear_m_4: *shear_bias
  omegam: {latex: '\Omega_\mathrm{m}'}
  sigma8:
  S8: {derived: "lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5", latex: S_8}
  mean_z_1:
  mean_z_2:
  mean_z_3:
  mean_z_4:
  mean_z_error_1:
  mean_z_error_2:
  mean_z_error_3:
  mean_z_error_4:

sampler:
  mcmc: {drag: true, Rminus1_stop: 0.02}

output: chains/lcdm
