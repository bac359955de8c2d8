"""Simulation-based calibration (Talts and others, 2018) through the HTTP routes.

Draw parameters from their priors and data from those, and fit the same model. If every step is right, the truth's
rank among the posterior draws is uniform, and an interval holds the truth as often as it claims to.
"""
