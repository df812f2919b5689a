"""The steps of a build. `build.py` takes them in order."""
