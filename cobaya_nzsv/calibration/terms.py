"""The names of the sources in an error budget."""

SHOT_NOISE, SAMPLE_VARIANCE = "shot noise", "sample variance"
ZERO_POINTS, REDSHIFT_BIAS, TRANSFER = "zero points", "redshift bias", "transfer function"
SHEAR_DATA, TOTAL = "shear data", "total"
OWN_SOURCES = (SHOT_NOISE, SAMPLE_VARIANCE, ZERO_POINTS, REDSHIFT_BIAS, TRANSFER, SHEAR_DATA, TOTAL)
