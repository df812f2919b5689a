# A folder with the files, in place of those of cobaya-install. Any option of CosmicShear may be set too.
path:
survey: sgc
data_file: decade_sgc_xipm.fits
scale_cuts:
  xi_plus: {default: [7.124, 250], 1-1: [5.659, 250], 2-2: [5.659, 250], 3-3: [5.659, 250], 4-4: [5.659, 250]}
  xi_minus:
    default: [35.703, 250]
    2-3: [44.948, 250]
    2-4: [44.948, 250]
    3-3: [44.948, 250]
    3-4: [44.948, 250]
    4-4: [44.948, 250]
bin_average: true
full_sky: true
marginalisation: sampled
shifts: {mean: [0, 0, 0, 0], error: [0.0161, 0.0140, 0.0101, 0.0117]}
alignments: tatt
params:
  A_IA: {prior: {min: -4, max: 4}, ref: {dist: norm, loc: 0.3, scale: 0.2}, proposal: 0.3}
  eta_IA: {prior: {min: -4, max: 4}, ref: {dist: norm, loc: 0, scale: 1}, proposal: 1}
  A2_IA: {prior: {min: -4, max: 4}, ref: {dist: norm, loc: 0, scale: 0.5}, proposal: 0.5}
  eta2_IA: {prior: {min: -4, max: 4}, ref: {dist: norm, loc: 0, scale: 1}, proposal: 1}
  b_TA: {prior: {min: 0, max: 2}, ref: {min: 0.5, max: 1.5}, proposal: 0.5}
  shear_m_1: {prior: {dist: norm, loc: -0.0133, scale: 0.00472}}
  shear_m_2: {prior: {dist: norm, loc: -0.0226, scale: 0.00657}}
  shear_m_3: {prior: {dist: norm, loc: -0.0367, scale: 0.00697}}
  shear_m_4: {prior: {dist: norm, loc: -0.0572, scale: 0.00804}}
