"""Extra zeros, on top of any family of counts."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Flags, Floats, namespace
from isopleth.model.families.base import Family, Sampleable
from isopleth.model.parameters import Parameter, Values
from schemas.priors import Beta, Prior

ZERO_PROBABILITY = Parameter("zero_probability", upper=1.0, reaches_lower=True)


class _WithZeros(NamedTuple):
    counts: Sampleable
    probability: Floats

    def rvs(self, size: int | tuple[int, ...], random_state: np.random.Generator) -> Floats:
        return self.counts.rvs(size=size, random_state=random_state) * (random_state.random(size) >= self.probability)


class ZeroInflated(Family):
    """y is 0 with the probability π, and otherwise comes from ``counts``."""

    def __init__(self, counts: Family) -> None:
        self.counts, self.parameters, self.is_count = counts, (*counts.parameters, ZERO_PROBABILITY), True
        self.name, self.title, self.link, self.requirement = counts.name, counts.title, counts.link, counts.requirement
        self.size_column, self.needs_size = counts.size_column, counts.needs_size
        self.kernel_work, self.normaliser_work = 2 * counts.kernel_work, counts.normaliser_work

    def log_kernel(self, y: Array, eta: Array, size: Array, own: Values) -> Array:
        probability = own[ZERO_PROBABILITY.name]
        xp = namespace(eta, probability)
        # Every family of counts has a constant and a normaliser of zero at y = 0, so the kernel there is all of it.
        counted = xp.log1p(-probability) + self.counts.log_kernel(y, eta, size, own)
        return xp.where(y == 0, xp.logaddexp(xp.log(probability + 1e-300), counted), counted)

    def log_normaliser(self, y: Array, size: Array, own: Values) -> Array:
        return self.counts.log_normaliser(y, size, own)

    def log_constant(self, y: Array, size: Array) -> Array:
        return self.counts.log_constant(y, size)

    def distribution(self, eta: Floats, size: Array, own: Values) -> _WithZeros:
        return _WithZeros(self.counts.distribution(eta, size, own), own[ZERO_PROBABILITY.name])

    def allows(self, y: Floats, size: Floats) -> Flags:
        return self.counts.allows(y, size)

    def rough_predictor(self, y: Floats, size: Floats) -> Floats:
        return self.counts.rough_predictor(y, size)

    def response_factor(self, own: Values) -> Array:
        return 1 - own[ZERO_PROBABILITY.name]

    def default_prior(self, name: str, y: Floats, scale: float) -> Prior:
        # It leans towards few extra zeros, yet gives an eighth of its weight to more than half.
        return (
            Beta(dist="beta", a=1, b=3) if name == ZERO_PROBABILITY.name else self.counts.default_prior(name, y, scale)
        )
