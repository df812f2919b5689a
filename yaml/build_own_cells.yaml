# A build from cells that were found elsewhere, with no photometry. A weight table has the columns.
# From the project's root:
#   nzsv draw data/calibration.fits --method correlated -n 1 --weights -o cells.fits
#   nzsv build yaml/build_own_cells.yaml -o calibration.fits
catalogue: {file: ../cells.fits, id: ID, redshift: Z, cell: CELL}
field: {area_deg2: 1.38}
redshift_bins: {min: 0.06, max: 5.01, width: 0.05}
tomography: {bins: 4}
bias: 1.1
method: correlated
