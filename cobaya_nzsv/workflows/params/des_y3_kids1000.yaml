  S8: {prior: {min: 0.1, max: 1.3}, ref: {dist: norm, loc: 0.8, scale: 0.01}, proposal: 0.015, drop: true, latex: S_8}
  sigma8:
    value: "lambda S8, omch2, ombh2, mnu, H0: S8 * H0 / 100 * (0.3 / (omch2 + ombh2 + mnu / 93.04)) ** 0.5"
    latex: \sigma_8
  omegam: {latex: '\Omega_\mathrm{m}'}
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.12, proposal: 0.015, latex: '\omega_\mathrm{c}'}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.002, latex: '\omega_\mathrm{b}'}
  H0: {prior: {min: 64, max: 82}, ref: 70, proposal: 4, latex: H_0}
  ns: {prior: {min: 0.84, max: 1.1}, ref: 0.96, proposal: 0.04, latex: 'n_\mathrm{s}'}
  mnu: {prior: {min: 0.055, max: 0.6}, ref: 0.1, proposal: 0.1, latex: '\Sigma m_\nu'}
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.0}, ref: 7.8, proposal: 0.2, latex: '\log T_\mathrm{AGN}'}
  tau: 0.055
