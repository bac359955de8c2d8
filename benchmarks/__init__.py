"""Measurements of speed, memory and endurance. Run one as `python -m benchmarks.NAME`."""
