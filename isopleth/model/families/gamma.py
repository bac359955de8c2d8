"""Positive measurements whose sd grows in step with their mean."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace, special
from isopleth.model.families.base import LOG, Family
from isopleth.model.families.lognormal import log_spread
from isopleth.model.parameters import Parameter, Values
from schemas.priors import LogNormal, Prior


class GammaFamily(Family):
    """The mean is m = exp eta, and the variance m²/shape."""

    name = "gamma"
    title = "Positive amounts (gamma)"
    link = LOG
    parameters = (Parameter("shape"),)
    requirement = "above 0"

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        xp = namespace(y, eta)
        log_ratio = xp.log(y) - eta
        return own["shape"] * (log_ratio - xp.expm1(log_ratio))

    def log_normaliser(self, y: Array, size: Array, own: Values) -> Array:
        shape = own["shape"]
        return shape * (namespace(shape).log(shape) - 1) - special(shape).gammaln(shape)

    def log_constant(self, y: Array, size: Array) -> Array:
        return -namespace(y).log(y)

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        return stats.gamma(own["shape"], scale=np.exp(eta) / own["shape"])

    def allows(self, y: Floats, size: Floats) -> Flags:
        return y > 0

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return np.log(y)

    def predictor_scale(self, y: Floats) -> float:
        return log_spread(y)

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        # The sd of log y is about 1/√shape. The median makes that half of the data's, and 95% a ninth to twice it.
        return LogNormal(dist="lognormal", mu=float(np.log(4 / scale**2)), sigma=1.5)
