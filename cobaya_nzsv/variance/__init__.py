"""The sample variance of a field: geometry, galaxy bias and covariance."""
