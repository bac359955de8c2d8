"""Measurements with normal noise."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace, special
from isopleth.model.families.base import IDENTITY, Family, spread
from isopleth.model.parameters import Parameter, Values
from schemas.priors import HalfNormal, Prior


def noise_sd(own: Values) -> Array:
    """Known standard errors are the sizes, and then there is no `noise_sd`."""
    return own.get("noise_sd", 1.0)


class Gaussian(Family):
    """y ~ Normal(eta, size × noise_sd)."""

    name = "gaussian"
    title = "Measurements (Gaussian)"
    link = IDENTITY
    size_column = "standard_error"
    parameters = (Parameter("noise_sd"),)
    is_normal = True
    requirement = "a finite number"

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        sd = noise_sd(own)
        return -0.5 * ((self.on_link_scale(y) - eta) / (size * sd)) ** 2 - namespace(sd).log(sd)

    def log_constant(self, y: Array, size: Array) -> Array:
        return -namespace(size).log(size) - 0.5 * np.log(2 * np.pi)

    def log_probability_below(self, limit: Array, eta: Array, size: Array, own: Values, most: int) -> Array:
        score = (self.on_link_scale(limit) - eta) / (size * noise_sd(own))
        return special(score).log_ndtr(score)

    def typical_below(self, limit: Floats, size: Floats) -> Floats:
        return limit

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        return stats.norm(eta, size * noise_sd(own))

    def allows(self, y: Floats, size: Floats) -> Flags:
        return np.isfinite(y)

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return self.on_link_scale(y)

    def predictor_scale(self, y: Floats) -> float:
        return spread(y)

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        # The noise cannot be much larger than the spread of the response.
        return HalfNormal(dist="half_normal", sd=scale)
