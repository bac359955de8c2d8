"""Amounts that are zero or positive, such as catches or rainfall: a Poisson number of gamma amounts, summed."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Flags, Floats, namespace, special
from isopleth.model.families.base import LOG, Family, log_gamma
from isopleth.model.parameters import Parameter, Values
from schemas.priors import LogNormal, Prior, Uniform

# The series is summed at this many points on each side of its largest term.
HALF_WINDOW = 20


class CompoundPoisson(NamedTuple):
    rate: Floats
    shape: Floats
    scale: Floats

    def rvs(self, size: int | tuple[int, ...], random_state: np.random.Generator) -> Floats:
        count = random_state.poisson(np.minimum(self.rate, 1e15), size)
        return random_state.gamma(count * self.shape) * self.scale


class Tweedie(Family):
    """The mean is m = exp eta, and the variance scale × m^power, with power between 1 and 2."""

    name = "tweedie"
    title = "Amounts with zeros (Tweedie)"
    link = LOG
    parameters = (Parameter("scale"), Parameter("power", 1.0, 2.0))
    has_zero_mass = True
    normaliser_work = 12_000
    requirement = "0 or more"

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        exp, p = namespace(eta, own["power"]).exp, own["power"]
        return (y * exp((1 - p) * eta) / (1 - p) - exp((2 - p) * eta) / (2 - p)) / own["scale"]

    def log_normaliser(self, y: Array, size: Array, own: Values) -> Array:
        """log Σⱼ zʲ / (j! Γ(jα)), over the number j of amounts (Dunn and Smyth, 2005); 0 where y is 0.

        The terms form a bell about j = y^(2−p) / (scale (2−p)), whose variance is that times p − 1. Where it is wide,
        every few terms stand for those between them, which is the trapezoid rule and all but exact.
        """
        xp = namespace(y, *own.values())
        is_positive = y > 0
        y, p, scale = (xp.asarray(x)[..., None] for x in (xp.where(is_positive, y, 1.0), own["power"], own["scale"]))
        alpha = (2 - p) / (p - 1)
        log_z = alpha * xp.log(y / ((p - 1) * scale)) - xp.log((2 - p) * scale)
        peak = y ** (2 - p) / (scale * (2 - p))
        stride = xp.ceil(xp.sqrt(peak * (p - 1)) / 3 + 1e-9)
        j = xp.maximum(xp.round(peak) - HALF_WINDOW * stride, 1) + stride * np.arange(2 * HALF_WINDOW + 1)
        terms = j * log_z - log_gamma(j + 1) - log_gamma(j * alpha) + xp.log(stride)
        return xp.where(is_positive, special(terms).logsumexp(terms, axis=-1), 0)

    def log_constant(self, y: Array, size: Array) -> Array:
        xp = namespace(y)
        return -xp.log(xp.where(y > 0, y, 1.0))

    def distribution(self, eta: Floats, size: Array, own: Values) -> CompoundPoisson:
        p, scale = own["power"], own["scale"]
        rate = np.exp((2 - p) * eta) / (scale * (2 - p))
        return CompoundPoisson(rate, (2 - p) / (p - 1), scale * (p - 1) * np.exp((p - 1) * eta))

    def allows(self, y: Floats, size: Floats) -> Flags:
        return y >= 0

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return np.log(0.8 * y + 0.2 * (np.mean(y) or 1.0))

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        if name == "power":
            # Nearer to 1 the density breaks up into spikes, and nearer to 2 zeros cannot happen.
            return Uniform(dist="uniform", lower=1.05, upper=1.95)
        # The scale has the units of y^(2 − power), so the prior widens to cover any power in any units.
        log_mean = float(np.log(np.mean(y) or 1.0))
        return LogNormal(dist="lognormal", mu=log_mean / 2, sigma=1.5 + abs(log_mean) / 4)
