# KiDS-Legacy's COSEBIs with the survey's own model and priors (Wright et al. 2025).
# cobaya_nzsv.KidsLegacy declares the same. This spells it out, as a start for a survey of your own.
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
    alignments: {model: halo_mass, red_fractions: [0.158, 0.198, 0.206, 0.258, 0.207, 0.026]}
    priors:
      - parameters: [A_IA, beta_IA, log_mass_1, log_mass_2, log_mass_3, log_mass_4, log_mass_5, log_mass_6]
        mean: [5.74, 0.44, 11.692246, 12.457685, 12.762807, 12.934358, 13.084466, 13.216758]
        covariance: downloads/kids_legacy_alignment_covariance.txt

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

sampler:
  mcmc: {drag: true, Rminus1_stop: 0.02}

output: chains/kids_legacy
