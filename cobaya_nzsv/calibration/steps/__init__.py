"""The steps of a build. `calibration.build` lists them in order."""
