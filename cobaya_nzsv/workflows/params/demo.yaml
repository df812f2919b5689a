  # The densities stay fixed, so CAMB reuses its transfer functions.
  logA: {prior: {min: 2.0, max: 4.0}, ref: 3.05, proposal: 0.03, drop: true}
  As: {value: "lambda logA: 1e-10 * np.exp(logA)"}
  H0: 67.66
  ombh2: 0.02242
  omch2: 0.11933
  ns: 0.9665
  tau: 0.0561
  mnu: 0.06
  A_IA: {prior: {min: -5, max: 5}, ref: 0.5, proposal: 0.15}
  omegam:
  sigma8:
  S8: {derived: "lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5", latex: S_8}
