# A build with two sources of redshifts, and abundances from a larger field without any.
# From the project's root:
#   nzsv mock --galaxies 20000 --area 0.5 --seed 1 -o many_band.fits
#   nzsv mock --galaxies 20000 --area 2 --seed 2 -o spectra.fits
#   nzsv mock --galaxies 60000 --area 4 --seed 3 -o deep.fits
#   nzsv build yaml/build_deep_and_redshift.yaml -o calibration.fits
catalogue:
  file: ../many_band.fits
  id: NUMBER
  redshift: ZMINCHI2
  redshift_error: 0.01   # σ_z/(1 + z)
  confidence: 0.5        # each counts as half of a spectrum
  bands: [u, B, V, r, ip, zp, J, H, Ks]
  flux: "{band}_FLUX_APER3"
  flux_error: "{band}_FLUXERR_APER3"
field: {area_deg2: 0.5}

more_redshifts:
  - catalogue: {file: ../spectra.fits, id: NUMBER, redshift: ZMINCHI2, cuts: [ip_MAG_AUTO < 24]}
    field: {rectangle_deg: [1.414, 1.414]}

deep:
  catalogue: {file: ../deep.fits, id: NUMBER, ra: ALPHA_J2000, dec: DELTA_J2000}
  field: {footprint: true}
cells_without_redshifts: nearest

redshift_bins: {min: 0.06, max: 5.01, width: 0.05}
som: {shape: [20, 20], seed: 1}
superphenotypes: {count: 6}
tomography: {edges: [0.2, 0.5, 0.8, 1.1, 1.6]}
bias: 1.1
method: correlated
