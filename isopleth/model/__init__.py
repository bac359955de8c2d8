"""Families, fields, kernels and priors, each defined once for every sampler, simulation and prediction."""
