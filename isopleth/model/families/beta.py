"""Proportions without a number of trials."""

from scipy import stats
from scipy.special import logit
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace
from isopleth.model.families.base import LOGIT, Family, log_gamma
from isopleth.model.parameters import Parameter, Values
from schemas.priors import LogNormal, Prior


def beta_shapes(eta: Array, concentration: Array) -> tuple[Array, Array]:
    """pc and (1−p)c, with logit p = eta."""
    return concentration * LOGIT.inverse(eta), concentration * LOGIT.inverse(-eta)


def default_concentration() -> Prior:
    # 95% from 1 (rows scatter over the whole range) to 380 (they hardly scatter).
    return LogNormal(dist="lognormal", mu=3.0, sigma=1.5)


class BetaFamily(Family):
    """y ~ Beta(pc, (1−p)c), with logit p = eta and c the concentration."""

    name = "beta"
    title = "Proportions (beta)"
    link = LOGIT
    parameters = (Parameter("concentration"),)
    has_scipy_form = True
    kernel_work = 250
    requirement = "above 0 and below 1"

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        concentration = own["concentration"]
        xp = namespace(y)
        a, b = beta_shapes(eta, concentration)
        return a * xp.log(y) + b * xp.log1p(-y) + log_gamma(concentration) - log_gamma(a) - log_gamma(b)

    def log_constant(self, y: Array, size: Array) -> Array:
        return -namespace(y).log(y * (1 - y))

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        concentration = own["concentration"]
        return stats.beta(*beta_shapes(eta, concentration))

    def allows(self, y: Floats, size: Floats) -> Flags:
        return (y > 0) & (y < 1)

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return logit(y)

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        return default_concentration()
