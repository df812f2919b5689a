"""YAML, and the options that builds, commands and Cobaya classes share."""
