# How many effective samples to give, at least.
effective_samples: 2000
# How many processes to use. Left empty, there is one for each core, or one for each MPI rank.
processes:
# The same seed gives the same samples.
seed:
# For GetDist: the samples are independent, and have no burn-in.
sampler_type: nested
