# KiDS-Legacy with DESI's BAO, Union3's supernovae and a compressed Planck 2018, in wCDM.
# From the project's root:
#   cobaya-install yaml/combined_probes.yaml -p packages --skip-global
#   cobaya-run yaml/combined_probes.yaml
theory:
  camb:
    extra_args: {halofit_version: mead2020_feedback, dark_energy_model: ppf}

likelihood:
  cobaya_nzsv.KidsLegacy:
  bao.desi_dr2:
  sn.union3:
  # 100 θ_*, ω_b and ω_b + ω_c, from the chains of TT, TE, EE + lowE (Planck Collaboration 2020).
  # It holds for models that change only the late expansion, such as w, wa and curvature. It does not
  # hold if N_eff, the neutrino mass, recombination or early dark energy is free. It has nothing of
  # A_s, n_s or the CMB's lensing, so it does not constrain S8.
  planck_2018_compressed:
    external: >-
      lambda thetastar, ombh2, omch2: stats.multivariate_normal.logpdf(
      [thetastar, ombh2, ombh2 + omch2],
      mean=[1.041088, 0.022360, 0.142560],
      cov=[[9.297e-8, 1.463e-8, -1.235e-7], [1.463e-8, 2.214e-8, -9.573e-8], [-1.235e-7, -9.573e-8, 1.653e-6]])

params:
  # KiDS-Legacy's own priors.
  S8: {prior: {min: 0.5, max: 1}, ref: 0.81, proposal: 0.015, drop: true, latex: S_8}
  sigma8:
    value: "lambda S8, omch2, ombh2, mnu, H0: S8 * H0 / 100 * (0.3 / (omch2 + ombh2 + mnu / 93.04)) ** 0.5"
    latex: \sigma_8
  omegam: {latex: '\Omega_\mathrm{m}'}
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.118, proposal: 0.001, latex: '\omega_\mathrm{c}'}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.0001, latex: '\omega_\mathrm{b}'}
  H0: {prior: {min: 64, max: 82}, ref: 68, proposal: 0.3, latex: H_0}
  ns: {prior: {min: 0.84, max: 1.1}, ref: 0.96, proposal: 0.04, latex: 'n_\mathrm{s}'}
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.3}, ref: 7.9, proposal: 0.25, latex: '\log T_\mathrm{AGN}'}
  mnu: 0.06
  tau: 0.055
  w: {prior: {min: -3, max: 1}, ref: -1, proposal: 0.02, latex: w_0}
  # For w0waCDM: {prior: {min: -3, max: 2}, ref: 0, proposal: 0.1}
  wa: 0

prior:
  # Matter rules at early times.
  early_matter: "lambda w, wa: 0 if w + wa < 0 else -np.inf"

sampler:
  cobaya_nzsv.FastSampler:

output: chains/combined_probes
