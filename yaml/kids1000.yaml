# KiDS-1000 ξ± with the survey's own set-up and priors (Asgari et al. 2021).
# From the project's root: nzsv fetch kids1000 && cobaya-run yaml/kids1000.yaml
theory:
  camb:
    extra_args: {halofit_version: mead2016}
  cobaya_nzsv.NzParameters:
    method: shift
    covariance: downloads/kids1000_shift_covariance.txt
    mean: [0, -0.002, -0.013, -0.011, 0.006]

likelihood:
  cobaya_nzsv.CosmicShear:
    data_file: downloads/kids1000_xipm.fits   # its covariance has the shear bias in it
    scale_cuts: {xi_plus: [0.5, 300], xi_minus: [4, 300]}
    bin_average: true
    marginalisation: sampled

params:
  S8: {prior: {min: 0.1, max: 1.3}, ref: 0.76, proposal: 0.015, drop: true, latex: S_8}
  sigma8:
    value: "lambda S8, omch2, ombh2, H0: S8 * H0 / 100 * (0.3 / (omch2 + ombh2 + 0.06 / 93.04)) ** 0.5"
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.11, proposal: 0.015}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.002}
  H0: {prior: {min: 64, max: 82}, ref: 72, proposal: 4}
  ns: {prior: {min: 0.84, max: 1.1}, ref: 0.95, proposal: 0.04}
  mnu: 0.06
  tau: 0.055
  HMCode_A_baryon: {prior: {min: 2, max: 3.13}, ref: 2.6, proposal: 0.3}
  HMCode_eta_baryon: {value: "lambda HMCode_A_baryon: 0.98 - 0.12 * HMCode_A_baryon"}
  A_IA: {prior: {min: -6, max: 6}, ref: 0.4, proposal: 0.3}
  omegam: {latex: '\Omega_\mathrm{m}'}

sampler:
  mcmc: {drag: true, Rminus1_stop: 0.02}

output: chains/kids1000
