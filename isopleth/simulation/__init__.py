"""Data drawn from a model, for prior checks, survey planning and calibration."""
