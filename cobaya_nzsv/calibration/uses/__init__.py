"""What is done with a finished calibration: draws, budgets, checks and classifying."""
