# DES Y1's 3×2pt, with the n(z) of two calibrations: five bins of lenses and four of sources.
# docs/lenses.md goes through it. Run it in a folder that has both, and des_likelihood.py:
#   cobaya-install des_y1.joint --packages-path packages
#   cobaya-run des_3x2pt.yaml --packages-path packages
theory:
  camb: {extra_args: {halofit_version: takahashi}}
  cobaya_nzsv.SampleVariance:
  lens_ensemble: {class: cobaya_nzsv.NzEnsemble, survey: lens, calibration: lens.fits, method: correlated}
  source_ensemble: {class: cobaya_nzsv.NzEnsemble, survey: source, calibration: source.fits, method: correlated}
  # n_parameters is the number of tomographic bins. Clustering sees the lenses' widths too.
  lens_nz: {class: cobaya_nzsv.NzParameters, survey: lens, method: shift_stretch, n_parameters: 5}
  source_nz: {class: cobaya_nzsv.NzParameters, survey: source, method: shift, n_parameters: 4}

likelihood:
  des_likelihood.Joint: {python_path: .}
  # It turns the two samples' separate priors into their joint one.
  cobaya_nzsv.SharedField: {surveys: [lens, source]}

params:
  As: {prior: {min: 5.0e-10, max: 5.0e-9}, ref: 2.1e-9, proposal: 1.0e-10, latex: A_s}
  omch2: {prior: {min: 0.05, max: 0.3}, ref: 0.11, proposal: 0.005, latex: '\omega_\mathrm{c}'}
  H0: {prior: {min: 55, max: 91}, ref: 69, proposal: 3, latex: H_0}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.96, proposal: 0.02, latex: n_s}
  ombh2: 0.0224
  mnu: 0.06
  omegam: {latex: '\Omega_\mathrm{m}'}
  sigma8: {latex: '\sigma_8'}
  S8: {derived: "lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5", latex: S_8}

sampler:
  mcmc: {drag: true, Rminus1_stop: 0.05}

output: chains/des_3x2pt
