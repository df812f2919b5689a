"""From a configuration and its catalogues to a calibration."""
