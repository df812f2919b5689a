survey: kids
data_file: des_y3_xipm.fits   # it holds both surveys
cosebis: {theta: [2, 300], modes: 5}
full_sky: false
marginalisation: sampled
shifts: {mean: [0, -0.002, -0.013, -0.011, 0.006], covariance: kids1000_shift_covariance.txt}
params:
  A_IA: {prior: {min: -5, max: 5}, ref: {dist: norm, loc: 0.2, scale: 0.2}, proposal: 0.3}
  eta_IA: {prior: {min: -5, max: 5}, ref: {dist: norm, loc: 0, scale: 1}, proposal: 1}
