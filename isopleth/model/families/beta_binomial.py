"""Successes that vary more than a binomial's."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Floats, special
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

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        concentration = own["concentration"]
        gammaln = special(eta, concentration).gammaln
        a, b = beta_shapes(eta, concentration)
        rising = gammaln(y + a) - gammaln(a) + gammaln(size - y + b) - gammaln(b)
        return rising + gammaln(concentration) - gammaln(size + concentration)

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        concentration = own["concentration"]
        return stats.betabinom(np.asarray(size, dtype=np.int64), *beta_shapes(eta, concentration))

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        return default_concentration()
