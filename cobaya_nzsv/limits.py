"""Sizes past which a request is refused before anything is allocated."""

MAX_CELLS = 512 * 512
MAX_REDSHIFT = 20.0
MAX_REDSHIFT_BINS = 2000
MAX_TOMOGRAPHIC_BINS = 50
MAX_REALISATIONS = 100_000
MAX_CONFIGURATION_BYTES = 1_000_000
#: Numbers in any one array of realisations: 4 GB in double precision.
MAX_ENSEMBLE_VALUES = 500_000_000
