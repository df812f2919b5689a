"""Clustering redshifts: their model, and the update of n(z) realisations by them."""
