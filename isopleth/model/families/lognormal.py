"""Positive, skewed measurements whose logarithm has normal noise."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace
from isopleth.model.families.base import LOG
from isopleth.model.families.gaussian import Gaussian
from isopleth.model.parameters import Values


def log_spread(y: Floats) -> float:
    """The sd of the logarithms, which no change of units alters; 1 if they are all the same."""
    return float(np.log(y).std()) if np.ptp(y) > 0 else 1.0


class Lognormal(Gaussian):
    """log y ~ Normal(eta, noise_sd), so exp eta is the median. The density is that of y itself."""

    name = "lognormal"
    title = "Concentrations (lognormal)"
    link = LOG
    size_column = None  # type: ignore[assignment]  # mypy narrows the parent's value to its type
    requirement = "above 0"

    def on_link_scale(self, y: Array) -> Array:
        return namespace(y).log(y)

    def log_constant(self, y: Array, size: Array) -> Array:
        return super().log_constant(y, size) - self.on_link_scale(y)

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        return stats.lognorm(own["noise_sd"], scale=np.exp(eta))

    def allows(self, y: Floats, size: Floats) -> Flags:
        return y > 0

    def predictor_scale(self, y: Floats) -> float:
        return log_spread(y)

    def mean_factor(self, own: Values) -> Array:
        return np.exp(np.minimum(own["noise_sd"] ** 2 / 2, 100))
