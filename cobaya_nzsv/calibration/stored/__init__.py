"""What a build leaves: the calibration, and its file."""
