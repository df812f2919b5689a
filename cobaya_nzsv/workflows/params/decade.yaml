  As_1e9: {prior: {min: 0.5, max: 5}, ref: {dist: norm, loc: 2.1, scale: 0.05}, proposal: 0.1, drop: true, latex: '10^9 A_\mathrm{s}'}
  Omega_m: {prior: {min: 0.1, max: 0.9}, ref: {dist: norm, loc: 0.29, scale: 0.005}, proposal: 0.01, drop: true, latex: '\Omega_\mathrm{m,in}'}
  As: {value: "lambda As_1e9: 1e-9 * As_1e9", derived: false}
  omch2: {value: "lambda Omega_m, ombh2, mnu, H0: Omega_m * (H0 / 100) ** 2 - ombh2 - mnu / 93.04", latex: '\omega_\mathrm{c}'}
  omegam: {latex: '\Omega_\mathrm{m}'}
  sigma8: {latex: \sigma_8}
  S8: {derived: "lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5", latex: S_8}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.96, proposal: 0.03, latex: 'n_\mathrm{s}'}
  H0: {prior: {min: 55, max: 91}, ref: 69, proposal: 3, latex: H_0}
  Omega_b: {prior: {min: 0.03, max: 0.07}, ref: 0.048, proposal: 0.005, drop: true, latex: '\Omega_\mathrm{b}'}
  ombh2: {value: "lambda Omega_b, H0: Omega_b * (H0 / 100) ** 2", latex: '\omega_\mathrm{b}'}
  # The team's range of 0.0006 to 0.00644 in Ω_ν h².
  mnu: {prior: {min: 0.0558, max: 0.599}, ref: 0.1, proposal: 0.1, latex: '\Sigma m_\nu'}
  YHe: 0.245341   # the prior of the baryons is wider than CAMB's table of helium
  tau: 0.055
