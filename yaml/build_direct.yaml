# Direct calibration, as in KiDS: bins on a photo-z, and gold weights from several SOMs.
# From the project's root:
#   nzsv mock --photo-z --galaxies 10000 --seed 1 -o calibrators.fits
#   nzsv mock --photo-z --galaxies 50000 --area 100 --seed 2 -o sources.fits
#   nzsv build yaml/build_direct.yaml -o calibration.fits
#   nzsv classify calibration.fits sources.fits -o gold.fits
catalogue:
  file: ../calibrators.fits
  id: NUMBER
  redshift: ZMINCHI2
  ra: ALPHA_J2000
  dec: DELTA_J2000
  bands: [u, B, V, r, ip, zp, J, H, Ks]
  flux: "{band}_FLUX_APER3"
  flux_error: "{band}_FLUXERR_APER3"
field: {area_deg2: 1.38}

# The lensing sample, of any size, in the same bands.
lensing:
  catalogue: {file: ../sources.fits, id: NUMBER, weight: WEIGHT, cuts: [TYPE == 0]}
  field: {area_deg2: 100}
tomography: {column: Z_B, edges: [0.1, 0.5, 0.8, 1.1, 1.6]}

redshift_bins: {min: 0.06, max: 5.01, width: 0.05}
som: {shape: [20, 20], count: 3}   # KiDS-Legacy has 10
method: correlated
