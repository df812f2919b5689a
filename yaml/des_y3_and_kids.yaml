# DES Y3 ξ± with KiDS-1000's COSEBIs, with the scale cuts of DES & KiDS 2023.
# Alignments are NLA, and n(z) has each survey's published shifts.
# From the project's root: nzsv fetch des_y3 kids1000 && cobaya-run yaml/des_y3_and_kids.yaml
theory:
  camb:
    extra_args: {halofit_version: mead2020_feedback}
  des_nz:
    class: cobaya_nzsv.NzParameters
    survey: des
    method: shift
    covariance:   # errors of 0.018, 0.015, 0.011 and 0.017
      [[3.24e-4, 0, 0, 0], [0, 2.25e-4, 0, 0], [0, 0, 1.21e-4, 0], [0, 0, 0, 2.89e-4]]
  kids_nz:
    class: cobaya_nzsv.NzParameters
    survey: kids
    method: shift
    covariance: downloads/kids1000_shift_covariance.txt
    mean: [0, -0.002, -0.013, -0.011, 0.006]

likelihood:
  des:
    class: cobaya_nzsv.CosmicShear
    survey: des
    data_file: downloads/des_y3_xipm.fits
    bin_average: true
    full_sky: true
    marginalisation: sampled
    scale_cuts:
      xi_plus:
        default: [2.475, 250]
        1-3: [3.116, 250]
        2-2: [3.923, 250]
        2-3: [4.938, 250]
        2-4: [4.938, 250]
        3-3: [3.923, 250]
        3-4: [4.938, 250]
        4-4: [3.923, 250]
      xi_minus:
        default: [39.226, 250]
        1-1: [24.75, 250]
        1-2: [19.66, 250]
        1-3: [24.75, 250]
        1-4: [19.66, 250]
        2-2: [31.158, 250]
        3-3: [49.383, 250]
        3-4: [49.383, 250]
  kids:
    class: cobaya_nzsv.CosmicShear
    survey: kids
    data_file: downloads/des_y3_xipm.fits   # it holds both surveys
    cosebis: {theta: [2, 300], modes: 5}
    marginalisation: sampled

params:
  S8: {prior: {min: 0.1, max: 1.3}, ref: 0.78, proposal: 0.012, drop: true, latex: S_8}
  sigma8:
    value: "lambda S8, omch2, ombh2, H0, mnu: S8 * H0 / 100 * (0.3 / (omch2 + ombh2 + mnu / 93.04)) ** 0.5"
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.118, proposal: 0.012}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.002}
  H0: {prior: {min: 64, max: 82}, ref: 73, proposal: 4}
  ns: {prior: {min: 0.84, max: 1.1}, ref: 0.93, proposal: 0.04}
  mnu: {prior: {min: 0.055, max: 0.6}, ref: 0.1, proposal: 0.1}
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.0}, ref: 7.8, proposal: 0.2}
  tau: 0.055
  omegam: {latex: '\Omega_\mathrm{m}'}
  des_A_IA: {prior: {min: -5, max: 5}, ref: 0.1, proposal: 0.2}
  des_eta_IA: {prior: {min: -5, max: 5}, ref: 0, proposal: 1}
  # To tie the surveys' alignments, write: kids_A_IA: "lambda des_A_IA: des_A_IA"
  kids_A_IA: {prior: {min: -5, max: 5}, ref: 0.3, proposal: 0.3}
  kids_eta_IA: {prior: {min: -5, max: 5}, ref: 0, proposal: 1}
  des_shear_m_1: {prior: {dist: norm, loc: -0.0063, scale: 0.0091}, proposal: 0.006}
  des_shear_m_2: {prior: {dist: norm, loc: -0.0198, scale: 0.0078}, proposal: 0.006}
  des_shear_m_3: {prior: {dist: norm, loc: -0.0241, scale: 0.0076}, proposal: 0.006}
  des_shear_m_4: {prior: {dist: norm, loc: -0.0369, scale: 0.0076}, proposal: 0.006}

sampler:
  mcmc: {drag: true, Rminus1_stop: 0.02}

output: chains/des_y3_and_kids
