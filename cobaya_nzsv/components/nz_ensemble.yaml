# In a chain of several surveys, a name such as des. It pairs this with the survey's other
# components, and goes before the names of their parameters.
survey:

# Give one of these four sources.
# A file from 'nzsv build':
calibration:
# A data file's n(z), for those without a catalogue: {file, n_galaxies, area_deg2}
histograms:
# Weights for each galaxy, as 'nzsv draw --weights' writes: a file, or {file, cuts, bins, ...}
weight_table:
# An ensemble made elsewhere: a twopoint, SACC or npz file, or qp files.
# Or a published n(z) with the prior of its shifts: {file, shifts: {error or covariance, mean}}
realisations:

# Clustering redshifts to join with them: {references: [{files, scales_mpc}], bias_evolution, missing}
# They replace any that the calibration has, and false leaves those out.
clustering:

# For the first two sources: correlated, 3sdir, dir or bootstrap.
# The default is the calibration's own, or else 3sdir.
method:
# paper or des: whether a deep sample reweights superphenotypes or cells. des if there is one.
form:
# 1000 when drawn here, or all of those in a file.
n_realisations:
# The same seed gives the same realisations on every MPI rank.
seed: 1

params:
  # Unused. Cobaya refuses a component that depends on no parameter.
  nzsv_constant: 0
