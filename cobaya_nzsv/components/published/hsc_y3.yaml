# A folder with the files, in place of those of cobaya-install. Any option of CosmicShear may be set too.
path:
survey: hsc
data_file: hsc_y3_xipm.fits
nz_file: hsc_y3_desi_nz.npz
scale_cuts: {xi_plus: [7.13, 56.52], xi_minus: [31.28, 247.75]}
bin_average: false
full_sky: false
n_simulations: 1404
marginalisation: sampled
shifts: {mean: [0, 0, 0, 0], error: [0.008, 0.009, 0.020, 0.012]}
alignments: {model: tatt, b_modes: false}
templates: [{name: psf, file: hsc_y3_psf_templates.npz}]
priors: [{parameters: [psf_1, psf_2, psf_3, psf_4], file: hsc_y3_psf_prior.npz}]
params:
  A_IA: {prior: {min: -6, max: 6}, ref: {dist: norm, loc: 0.3, scale: 0.2}, proposal: 0.3}
  eta_IA: {prior: {min: -6, max: 6}, ref: {dist: norm, loc: 0, scale: 1}, proposal: 1}
  A2_IA: {prior: {min: -6, max: 6}, ref: {dist: norm, loc: 0, scale: 0.5}, proposal: 0.5}
  eta2_IA: {prior: {min: -6, max: 6}, ref: {dist: norm, loc: 0, scale: 1}, proposal: 1}
  b_TA: {prior: {min: 0, max: 2}, ref: {min: 0.5, max: 1.5}, proposal: 0.5}
  shear_m_1: {prior: {dist: norm, loc: 0, scale: 0.01}}
  shear_m_2: {prior: {dist: norm, loc: 0, scale: 0.01}}
  shear_m_3: {prior: {dist: norm, loc: 0, scale: 0.01}}
  shear_m_4: {prior: {dist: norm, loc: 0, scale: 0.01}}
