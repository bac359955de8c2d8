"""Measurements with normal noise."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace
from isopleth.model.families.base import IDENTITY, Family
from schemas.priors import HalfNormal, Prior


class Gaussian(Family):
    """y ~ Normal(eta, size × noise_sd); known standard errors are the sizes, and then noise_sd is 1."""

    name = "gaussian"
    title = "Measurements (Gaussian)"
    link = IDENTITY
    size_column = "standard_error"
    parameter_name = "noise_sd"
    requirement = "a finite number"

    def log_kernel(self, y: Array, eta: Array, size: Array, parameter: Array) -> Array:
        return -0.5 * ((y - eta) / (size * parameter)) ** 2 - namespace(parameter).log(parameter)

    def log_constant(self, y: Array, size: Array) -> Array:
        return -namespace(size).log(size) - 0.5 * np.log(2 * np.pi)

    def distribution(self, eta: Floats, size: Array, parameter: Array) -> rv_frozen:
        return stats.norm(eta, size * parameter)

    def allows(self, y: Floats, size: Floats) -> Flags:
        return np.isfinite(y)

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return y

    def default_prior(self, scale: float) -> Prior:
        # The noise cannot be much larger than the spread of the response.
        return HalfNormal(dist="half_normal", sd=scale)
