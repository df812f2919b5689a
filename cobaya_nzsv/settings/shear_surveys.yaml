# The area, the density, the shape noise and the limits on the mean redshift and on the shear bias are
# those of each title's source. The bands are our choice, within the scales that it uses.
lsst_y1:
  title: LSST's first year (DESC 2018, arXiv:1809.01669)
  area_deg2: 12300
  galaxies_per_arcmin2: 10
  shape_noise: 0.26
  cl: {min: 20, max: 2000, count: 15}
  requirement: 0.002
  shear_bias_error: 0.013
lsst_y10:
  title: LSST's ten years (DESC 2018, arXiv:1809.01669)
  area_deg2: 14300
  galaxies_per_arcmin2: 27
  shape_noise: 0.26
  cl: {min: 20, max: 2000, count: 15}
  requirement: 0.001
  shear_bias_error: 0.003
euclid:
  title: Euclid (Laureijs et al. 2011, arXiv:1110.3193; Blanchard et al. 2020, arXiv:1910.09273)
  area_deg2: 15000
  galaxies_per_arcmin2: 30
  shape_noise: 0.212   # 0.3 in both components together
  cl: {min: 10, max: 1500, count: 15}
  requirement: 0.002
  shear_bias_error: 0.002
roman:
  title: Roman's reference survey (Eifler et al. 2021, arXiv:2004.05271)
  area_deg2: 2000
  galaxies_per_arcmin2: 51
  shape_noise: 0.262   # 0.37 in both components together
  cl: {min: 30, max: 3000, count: 15}
  requirement: 0.002
  shear_bias_error: 0.002
