"""Counts that vary more than a Poisson's."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Floats, namespace
from isopleth.model.families.base import capped, log_gamma, softplus
from isopleth.model.families.poisson import Poisson
from isopleth.model.parameters import Parameter, Values
from schemas.priors import LogNormal, Prior


class NegativeBinomial(Poisson):
    """The mean is m = size × exp eta, and the variance m + m²/dispersion."""

    name = "negative_binomial"
    title = "Overdispersed counts (negative binomial)"
    parameters = (Parameter("dispersion"),)
    adds_up = False
    normaliser_work = 150

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        dispersion = capped(own["dispersion"])
        xp = namespace(eta, size, dispersion)
        log_ratio = eta - xp.log(dispersion)
        return y * log_ratio - (y + dispersion) * softplus(log_ratio + xp.log(size))

    def log_normaliser(self, y: Array, size: Array, own: Values) -> Array:
        dispersion = capped(own["dispersion"])
        return log_gamma(y + dispersion) - log_gamma(dispersion)

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        dispersion = own["dispersion"]
        return stats.nbinom(dispersion, dispersion / (dispersion + size * np.exp(eta)))

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        # 95% from 0.5 (wild counts) to 190 (all but Poisson).
        return LogNormal(dist="lognormal", mu=2.3, sigma=1.5)
