  # S8 is sampled, with a flat prior. CAMB takes the sigma8 that follows from it.
  S8: {prior: {min: 0.4, max: 1.2}, ref: {dist: norm, loc: 0.8, scale: 0.01}, proposal: 0.01, drop: true, latex: S_8}
  sigma8:
    value: "lambda S8, omch2, ombh2, mnu, H0: S8 * H0 / 100 * (0.3 / (omch2 + ombh2 + mnu / 93.04)) ** 0.5"
    latex: \sigma_8
  omegam: {latex: '\Omega_\mathrm{m}'}
$cosmology  mnu: 0.06
  tau: 0.0561

  # Intrinsic alignments, in the non-linear alignment model. Free eta_IA to let them evolve.
  A_IA: {prior: {min: -6, max: 6}, ref: {dist: norm, loc: 0.5, scale: 0.1}, proposal: 0.15}
  eta_IA: 0
  # Multiplicative shear biases. Put in your survey's priors, or set them to 0 if the data's
  # covariance already has their uncertainty, as KiDS's does.
$shear_biases
  # Derived: the goodness of fit. Cobaya's own chi2 column also holds ln det of the covariance.
  shear_chi2: {latex: '\chi^2_\mathrm{shear}'}
  # What the data say of each bin's mean redshift. Its variance is that of mean_z_i in the chain,
  # plus the mean square of mean_z_error_i.
$mean_redshifts
