"""Counts of events."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, namespace, special
from isopleth.model.families.base import LOG, Family, is_whole
from isopleth.model.parameters import Values


class Poisson(Family):
    """y ~ Poisson(size × exp eta)."""

    name = "poisson"
    title = "Counts (Poisson)"
    link = LOG
    size_column = "exposure"
    is_count = True
    adds_up = True
    has_scipy_form = True
    requirement = "a whole number, 0 or more"

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        return y * eta - size * self.link.inverse(eta)

    def log_constant(self, y: Array, size: Array) -> Array:
        return y * namespace(size).log(size) - special(y).gammaln(y + 1)

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        return stats.poisson(size * np.exp(eta))

    def allows(self, y: Floats, size: Floats) -> Flags:
        return is_whole(y)

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return np.log((y + 0.5) / size)
