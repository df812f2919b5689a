"""Cosmic shear predictions, and the ways to marginalise them over n(z)."""
