"""A calibration: its types, the steps that build it, its file and its error budget."""
