"""Successes that vary more than a binomial's."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Floats
from isopleth.model.families.base import capped, log_gamma
from isopleth.model.families.beta import beta_shapes, default_concentration
from isopleth.model.families.binomial import Binomial
from isopleth.model.parameters import Parameter, Values
from schemas.priors import Prior


class BetaBinomial(Binomial):
    """y ~ Binomial(size, q), with each row's own q ~ Beta(pc, (1−p)c) and logit p = eta."""

    name = "beta_binomial"
    title = "Overdispersed successes (beta-binomial)"
    parameters = (Parameter("concentration"),)
    adds_up = False
    kernel_work = 400

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        concentration = capped(own["concentration"])
        a, b = beta_shapes(eta, concentration)
        rising = log_gamma(y + a) - log_gamma(a) + log_gamma(size - y + b) - log_gamma(b)
        return rising + log_gamma(concentration) - log_gamma(size + concentration)

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        concentration = own["concentration"]
        return stats.betabinom(np.asarray(size, dtype=np.int64), *beta_shapes(eta, concentration))

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        return default_concentration()
