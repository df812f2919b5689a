"""Catalogues and shear data with known truth."""
