"""The tables of one cosmology, and CAMB outside a chain."""
