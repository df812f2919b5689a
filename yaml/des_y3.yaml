# DES Y3 ξ± as measured again by DES & KiDS 2023, which is not DES Y3's own data vector.
# The scale cuts are those of Amon et al. 2022 and Secco et al. 2022.
# The calibration field is an illustration, and alignments are NLA: this is not DES's own model.
# From the project's root: nzsv fetch des_y3 && cobaya-run yaml/des_y3.yaml
theory:
  camb:
    extra_args: {halofit_version: takahashi}
  cobaya_nzsv.SampleVariance:
    bias: 1.0
  cobaya_nzsv.NzEnsemble:
    histograms: {file: downloads/des_y3_xipm.fits, area_deg2: 1.38, n_galaxies: 50000}
    method: correlated   # 3sdir would miss the correlation between bins as narrow as 0.01
  cobaya_nzsv.NzParameters:
    method: modes

likelihood:
  cobaya_nzsv.CosmicShear:
    data_file: downloads/des_y3_xipm.fits
    bin_average: true
    full_sky: true
    marginalisation: sampled
    scale_cuts:
      xi_plus: {default: [6.217, 250], 1-1: [2.475, 250], 1-4: [4.938, 250], 4-4: [4.938, 250]}
      xi_minus:
        default: [62.17, 250]
        1-1: [24.75, 250]
        1-4: [49.38, 250]
        2-3: [78.27, 250]
        2-4: [78.27, 250]
        3-3: [78.27, 250]
        3-4: [78.27, 250]

params:
  S8: {prior: {min: 0.5, max: 1}, ref: 0.77, proposal: 0.015, drop: true, latex: S_8}
  sigma8:
    value: "lambda S8, omch2, ombh2, H0: S8 * H0 / 100 * (0.3 / (omch2 + ombh2 + 0.06 / 93.04)) ** 0.5"
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.115, proposal: 0.015}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.001}
  H0: {prior: {min: 55, max: 91}, ref: 70, proposal: 2}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.96, proposal: 0.02}
  mnu: 0.06
  tau: 0.055
  A_IA: {prior: {min: -5, max: 5}, ref: 0.3, proposal: 0.2}
  eta_IA: {prior: {min: -5, max: 5}, ref: 0, proposal: 1}
  shear_m_1: {prior: {dist: norm, loc: -0.0063, scale: 0.0091}, proposal: 0.006}
  shear_m_2: {prior: {dist: norm, loc: -0.0198, scale: 0.0078}, proposal: 0.006}
  shear_m_3: {prior: {dist: norm, loc: -0.0241, scale: 0.0076}, proposal: 0.006}
  shear_m_4: {prior: {dist: norm, loc: -0.0369, scale: 0.0076}, proposal: 0.006}
  omegam: {latex: '\Omega_\mathrm{m}'}

sampler:
  mcmc: {drag: true, Rminus1_stop: 0.02}

output: chains/des_y3
