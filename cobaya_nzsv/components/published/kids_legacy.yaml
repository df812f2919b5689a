# A folder with the files, in place of those of cobaya-install. Any option of CosmicShear may be set too.
path:
survey: kids
data_file: kids_legacy_cosebis.fits   # its covariance has the shear bias in it
cosebis: {theta: [2, 300], modes: 6}
full_sky: false
marginalisation: sampled
shifts:
  mean: [0.025825, -0.013467, 0.001512, -0.008221, 0.011414, 0.054283]
  covariance: kids_legacy_shift_covariance.txt
alignments: {model: halo_mass, red_fractions: [0.158, 0.198, 0.206, 0.258, 0.207, 0.026]}
priors:
  - parameters: [A_IA, beta_IA, log_mass_1, log_mass_2, log_mass_3, log_mass_4, log_mass_5, log_mass_6]
    mean: [5.74, 0.44, 11.692246, 12.457685, 12.762807, 12.934358, 13.084466, 13.216758]
    covariance: kids_legacy_alignment_covariance.txt
params: {}
