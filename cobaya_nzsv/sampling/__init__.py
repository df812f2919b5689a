"""The work of FastSampler: a surrogate, sequential Monte Carlo on it, and the checks of that."""
