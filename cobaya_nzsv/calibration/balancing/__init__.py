"""Balancing the calibrators to the target in smooth functions of colour and magnitude.

Within a pool the fainter galaxies lie further away, and real spectra miss them. So matching the
pools' abundances is not enough. docs/method.md has the equations.
"""
