"""Realisations of the redshift and phenotype fractions of a calibration sample."""
