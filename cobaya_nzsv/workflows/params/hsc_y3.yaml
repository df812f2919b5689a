  As_1e9: {prior: {min: 0.5, max: 10}, ref: {dist: norm, loc: 2.1, scale: 0.05}, proposal: 0.1, drop: true, latex: '10^9 A_\mathrm{s}'}
  Omega_m: {prior: {min: 0.1, max: 0.7}, ref: {dist: norm, loc: 0.29, scale: 0.005}, proposal: 0.01, drop: true, latex: '\Omega_\mathrm{m,in}'}
  As: {value: "lambda As_1e9: 1e-9 * As_1e9", derived: false}
  omch2: {value: "lambda Omega_m, ombh2, mnu, H0: Omega_m * (H0 / 100) ** 2 - ombh2 - mnu / 93.04", latex: '\omega_\mathrm{c}'}
  omegam: {latex: '\Omega_\mathrm{m}'}
  sigma8: {latex: \sigma_8}
  S8: {derived: "lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5", latex: S_8}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.96, proposal: 0.03, latex: 'n_\mathrm{s}'}
  H0: {prior: {min: 62, max: 80}, ref: 70, proposal: 3, latex: H_0}
  ombh2: {prior: {min: 0.02, max: 0.025}, ref: 0.0224, proposal: 0.001, latex: '\omega_\mathrm{b}'}
  HMCode_A_baryon: {prior: {min: 2, max: 3.13}, ref: 2.6, proposal: 0.3, latex: 'A_\mathrm{b}'}
  HMCode_eta_baryon: {value: "lambda HMCode_A_baryon: 0.98 - 0.12 * HMCode_A_baryon", derived: false}
  mnu: 0.06
  tau: 0.055
