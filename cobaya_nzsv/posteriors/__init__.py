"""Finished chains: reading them, their best fits, and their page of results."""
