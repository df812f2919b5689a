# In a chain of several surveys, a name such as des. It pairs this with the survey's other
# components, and goes before the names of their parameters.
survey:

# modes, hyperrank, shift or shift_stretch. The parameters nz_mode_1…, nz_rank_1…, or nz_shift_1…
# and any nz_stretch_1… appear by themselves, with their priors.
method: modes
# modes: 8 unless set. hyperrank: 3 unless set. The others: the number of tomographic bins,
# which CosmicShear or a covariance gives by itself.
n_parameters:

# modes: a file from 'nzsv modes'. With CosmicShear the modes are picked for its data instead.
# A file in DES Y6's format replaces NzEnsemble, and moves the data file's n(z) or that of nz_file.
modes_file:

# shift: a survey's published prior on z_true − z_estimated, as text files or lists.
# With shift_stretch, the stretches of all bins follow their shifts. They are factors near 1.
# It replaces NzEnsemble, and moves the n(z) of CosmicShear's data file, or that of nz_file.
covariance:
mean:
nz_file:
