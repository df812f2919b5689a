# KiDS-Legacy's COSEBIs with the survey's own model and priors (Wright et al. 2025).
# From the project's root: nzsv fetch kids_legacy && cobaya-run yaml/kids_legacy.yaml
theory:
  camb:
    extra_args: {halofit_version: mead2020_feedback}
  cobaya_nzsv.NzParameters:
    method: shift
    covariance: downloads/kids_legacy_shift_covariance.txt
    mean: [0.025825, -0.013467, 0.001512, -0.008221, 0.011414, 0.054283]

likelihood:
  cobaya_nzsv.CosmicShear:
    data_file: downloads/kids_legacy_cosebis.fits
    cosebis: {theta: [2, 300], modes: 6}
    marginalisation: sampled

params:
  S8: {prior: {min: 0.5, max: 1}, ref: 0.81, proposal: 0.015, drop: true, latex: S_8}
  sigma8:
    value: "lambda S8, omch2, ombh2, H0: S8 * H0 / 100 * (0.3 / (omch2 + ombh2 + 0.06 / 93.04)) ** 0.5"
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.12, proposal: 0.015}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.002}
  H0: {prior: {min: 64, max: 82}, ref: 70, proposal: 4}
  ns: {prior: {min: 0.84, max: 1.1}, ref: 0.97, proposal: 0.04}
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.3}, ref: 7.9, proposal: 0.25}
  mnu: 0.06
  tau: 0.055
  omegam: {latex: '\Omega_\mathrm{m}'}

  # Bin i has the alignment amplitude A f_i (M_i / 10^13.5)^β. The prior on the vector
  # ia = (A, β, log M_1, …, log M_6) is Gaussian, and is sampled as eight unit normals.
  ia_1: &normal {prior: {dist: norm, loc: 0, scale: 1}, proposal: 0.8, drop: true}
  ia_2: *normal
  ia_3: *normal
  ia_4: *normal
  ia_5: *normal
  ia_6: *normal
  ia_7: *normal
  ia_8: *normal
  ia:
    value: "lambda ia_1, ia_2, ia_3, ia_4, ia_5, ia_6, ia_7, ia_8:
      [5.74, 0.44, 11.692246, 12.457685, 12.762807, 12.934358, 13.084466, 13.216758]
      + np.linalg.cholesky(np.loadtxt('downloads/kids_legacy_alignment_covariance.txt'))
      @ [ia_1, ia_2, ia_3, ia_4, ia_5, ia_6, ia_7, ia_8]"
    derived: false
    drop: true
  A_IA_1: {value: "lambda ia: 0.158 * ia[0] * 10 ** (ia[1] * (ia[2] - 13.5))"}
  A_IA_2: {value: "lambda ia: 0.198 * ia[0] * 10 ** (ia[1] * (ia[3] - 13.5))"}
  A_IA_3: {value: "lambda ia: 0.206 * ia[0] * 10 ** (ia[1] * (ia[4] - 13.5))"}
  A_IA_4: {value: "lambda ia: 0.258 * ia[0] * 10 ** (ia[1] * (ia[5] - 13.5))"}
  A_IA_5: {value: "lambda ia: 0.207 * ia[0] * 10 ** (ia[1] * (ia[6] - 13.5))"}
  A_IA_6: {value: "lambda ia: 0.026 * ia[0] * 10 ** (ia[1] * (ia[7] - 13.5))"}

sampler:
  mcmc: {drag: true, Rminus1_stop: 0.02}

output: chains/kids_legacy
