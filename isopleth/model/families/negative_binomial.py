"""Counts that vary more than a Poisson's."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Floats, namespace, special
from isopleth.model.families.base import softplus
from isopleth.model.families.poisson import Poisson
from schemas.priors import LogNormal, Prior


class NegativeBinomial(Poisson):
    """The mean is m = size × exp eta, and the variance m + m²/dispersion."""

    name = "negative_binomial"
    title = "Overdispersed counts (negative binomial)"
    parameter_name = "dispersion"
    adds_up = False

    def log_kernel(self, y: Array, eta: Array, size: Array, parameter: Array) -> Array:
        xp, gammaln = namespace(eta, size, parameter), special(y, parameter).gammaln
        log_ratio = eta - xp.log(parameter)
        rising = gammaln(y + parameter) - gammaln(parameter)
        return rising + y * log_ratio - (y + parameter) * softplus(log_ratio + xp.log(size))

    def distribution(self, eta: Floats, size: Array, parameter: Array) -> rv_frozen:
        return stats.nbinom(parameter, parameter / (parameter + size * np.exp(eta)))

    def default_prior(self, scale: float) -> Prior:
        # 95% from 0.5 (wild counts) to 190 (all but Poisson).
        return LogNormal(dist="lognormal", mu=2.3, sigma=1.5)
