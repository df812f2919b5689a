"""The robustness section of a paper: one chain's variants, written, run and compared."""
