"""Successes that vary more than a binomial's."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Floats, special
from isopleth.model.families.beta import beta_shapes, default_concentration
from isopleth.model.families.binomial import Binomial
from schemas.priors import Prior


class BetaBinomial(Binomial):
    """y ~ Binomial(size, q), with each row's own q ~ Beta(pc, (1−p)c) and logit p = eta."""

    name = "beta_binomial"
    title = "Overdispersed successes (beta-binomial)"
    parameter_name = "concentration"
    adds_up = False

    def log_kernel(self, y: Array, eta: Array, size: Array, parameter: Array) -> Array:
        gammaln = special(eta, parameter).gammaln
        a, b = beta_shapes(eta, parameter)
        rising = gammaln(y + a) - gammaln(a) + gammaln(size - y + b) - gammaln(b)
        return rising + gammaln(parameter) - gammaln(size + parameter)

    def distribution(self, eta: Floats, size: Array, parameter: Array) -> rv_frozen:
        return stats.betabinom(np.asarray(size, dtype=np.int64), *beta_shapes(eta, parameter))

    def default_prior(self, scale: float) -> Prior:
        return default_concentration()
