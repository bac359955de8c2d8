"""Successes out of a number of trials."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from isopleth.arrays import Array, Flags, Floats, special
from isopleth.model.families.base import LOGIT, Family, is_whole, softplus
from isopleth.model.parameters import Values


class Binomial(Family):
    """y ~ Binomial(size, p), with logit p = eta."""

    name = "binomial"
    title = "Successes out of trials (binomial)"
    link = LOGIT
    size_column = "trials"
    needs_size = True
    is_count = True
    adds_up = True
    has_scipy_form = True
    requirement = "a whole number from 0 to the row's trials"

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        return y * eta - size * softplus(eta)

    def log_constant(self, y: Array, size: Array) -> Array:
        gammaln = special(y, size).gammaln
        return gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)

    def distribution(self, eta: Floats, size: Array, own: Values) -> rv_frozen:
        return stats.binom(np.asarray(size, dtype=np.int64), self.link.inverse(eta))

    def allows(self, y: Floats, size: Floats) -> Flags:
        return is_whole(y) & (y <= size)

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return np.log((y + 0.5) / (size - y + 0.5))


class Bernoulli(Binomial):
    """A binomial with one trial a row."""

    name = "bernoulli"
    title = "Yes or no (Bernoulli)"
    size_column = None  # type: ignore[assignment]  # mypy narrows the parent's value to its type
    needs_size = False
    requirement = "0 or 1"
