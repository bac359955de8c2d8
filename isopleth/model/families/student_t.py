"""Measurements with outliers."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace, special
from isopleth.model.families.base import IDENTITY, Family, capped, spread
from isopleth.model.parameters import Parameter, Values
from schemas.priors import Gamma, HalfNormal, Prior


class StudentT(Family):
    """y is eta plus noise_sd times a t variable."""

    name = "student_t"
    title = "Measurements with outliers (Student's t)"
    link = IDENTITY
    parameters = (Parameter("noise_sd"), Parameter("degrees_of_freedom"))
    requirement = "a finite number"

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        nu = capped(own["degrees_of_freedom"])
        return -(nu + 1) / 2 * namespace(eta, nu).log1p(((y - eta) / own["noise_sd"]) ** 2 / nu)

    def log_normaliser(self, y: Array, size: Array, own: Values) -> Array:
        nu = capped(own["degrees_of_freedom"])
        gammaln = special(nu).gammaln
        return gammaln((nu + 1) / 2) - gammaln(nu / 2) - namespace(nu).log(own["noise_sd"] * nu**0.5)

    def log_constant(self, y: Array, size: Array) -> Array:
        return -np.log(np.pi) / 2

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        return stats.t(own["degrees_of_freedom"], eta, own["noise_sd"])

    def allows(self, y: Floats, size: Floats) -> Flags:
        return np.isfinite(y)

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        # A fit that starts at an outlier may stay there.
        return np.clip(y, *np.quantile(y, [0.05, 0.95]))

    def predictor_scale(self, y: Floats) -> float:
        trimmed = np.clip(y, *np.quantile(y, [0.02, 0.98], method="nearest"))
        return spread(trimmed if np.ptp(trimmed) > 0 else y)

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        if name == "noise_sd":
            return HalfNormal(dist="half_normal", sd=scale)
        # 95% from 2.4 (heavy tails) to 56 (all but normal), after Juárez and Steel (2010).
        return Gamma(dist="gamma", shape=2, rate=0.1)
