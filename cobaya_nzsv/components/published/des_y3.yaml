survey: des
data_file: des_y3_xipm.fits
scale_cuts:
  xi_plus: {default: [2.475, 250], 1-3: [3.116, 250], 2-2: [3.923, 250], 2-3: [4.938, 250],
    2-4: [4.938, 250], 3-3: [3.923, 250], 3-4: [4.938, 250], 4-4: [3.923, 250]}
  xi_minus: {default: [39.226, 250], 1-1: [24.75, 250], 1-2: [19.66, 250], 1-3: [24.75, 250],
    1-4: [19.66, 250], 2-2: [31.158, 250], 3-3: [49.383, 250], 3-4: [49.383, 250]}
bin_average: true
full_sky: true
marginalisation: sampled
shifts: {mean: [0, 0, 0, 0], error: [0.018, 0.015, 0.011, 0.017]}
params:
  A_IA: {prior: {min: -5, max: 5}, ref: {dist: norm, loc: 0.2, scale: 0.2}, proposal: 0.3}
  eta_IA: {prior: {min: -5, max: 5}, ref: {dist: norm, loc: 0, scale: 1}, proposal: 1}
  shear_m_1: {prior: {dist: norm, loc: -0.0063, scale: 0.0091}}
  shear_m_2: {prior: {dist: norm, loc: -0.0198, scale: 0.0078}}
  shear_m_3: {prior: {dist: norm, loc: -0.0241, scale: 0.0076}}
  shear_m_4: {prior: {dist: norm, loc: -0.0369, scale: 0.0076}}
