"""The work of FastSampler: a surrogate, nested sampling on it, and the checks of the result."""
