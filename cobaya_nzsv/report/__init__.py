"""Plots, text tables and the HTML page."""
