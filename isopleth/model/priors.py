"""A model's priors as distributions."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import stats

from isopleth.arrays import Array, Floats
from isopleth.model.fraction_prior import PenalisedFraction
from isopleth.model.model import Model, ModelParameter
from isopleth.model.terms.areal import ArealField
from schemas import priors


class Distribution(Protocol):
    """The part of a frozen SciPy distribution that we use. Draw from one with ``ppf(rng.uniform())``."""

    def cdf(self, x: Array) -> Array: ...
    def ppf(self, q: Array) -> Array: ...
    def logpdf(self, x: Array) -> Array: ...
    def support(self) -> tuple[float, float]: ...


class SdOfPrecision(NamedTuple):
    """The distribution of 1/√x."""

    precision: Distribution

    def cdf(self, x: Array) -> Array:
        return 1 - self.precision.cdf(x**-2.0)

    def ppf(self, q: Array) -> Array:
        with np.errstate(divide="ignore"):
            return self.precision.ppf(1 - q) ** -0.5

    def logpdf(self, x: Array) -> Array:
        return self.precision.logpdf(x**-2.0) + np.log(2) - 3 * np.log(x)

    def support(self) -> tuple[float, float]:
        lower, upper = self.precision.support()
        return upper**-0.5, lower**-0.5 if lower > 0 else np.inf


def parameter_priors(model: Model) -> dict[str, Distribution | float]:
    """The prior of each of the model's parameters, or its value if fixed; one on a precision becomes one on the sd."""
    found: dict[str, Distribution | float] = {}
    for parameter in model.parameters:
        key, prior = model.stated_prior(parameter.prior_key)
        assert prior is not None
        is_precision = key != parameter.prior_key
        if isinstance(prior, priors.Fixed):
            found[parameter.name] = prior.value**-0.5 if is_precision else prior.value
        elif isinstance(prior, priors.PenalisedComplexity):
            found[parameter.name] = _penalised_complexity(parameter, prior)
        else:
            found[parameter.name] = SdOfPrecision(distribution(prior)) if is_precision else distribution(prior)
    return found


def with_precisions(model: Model, values: dict[str, Array]) -> dict[str, Array]:
    """``values``, and the precision of each sd whose prior was stated as one."""
    keys = {one.prior_key: model.stated_prior(one.prior_key)[0] for one in model.parameters}
    return values | {key: values[name] ** -2.0 for name, key in keys.items() if key != name}


def linear_priors(model: Model) -> tuple[Floats, Floats]:
    """The prior means and sds (0 if fixed) of the intercept, the coefficients and the slopes, in a completed model."""
    given = model.spec.priors
    by_name = given.coefficients or {}
    assert isinstance(by_name, dict)
    coefficients = (by_name[name] for name in model.dataset.coefficient_names)
    pairs = []
    for prior in (given.intercept, *coefficients, *(given.get(slope.name) for slope in model.slopes)):
        assert isinstance(prior, priors.Normal | priors.Fixed)
        pairs.append((prior.value, 0.0) if isinstance(prior, priors.Fixed) else (prior.mean, prior.sd))
    means, sds = np.array(pairs, dtype=float).T
    return means, sds


def distribution(prior: priors.Prior) -> Distribution:
    """The distribution of a prior that is neither `fixed` nor `pc`."""
    match prior:
        case priors.Normal():
            return stats.norm(prior.mean, prior.sd)
        case priors.HalfNormal():
            return stats.halfnorm(scale=prior.sd)
        case priors.Exponential():
            return stats.expon(scale=1 / prior.rate)
        case priors.Gamma(shape=shape, rate=rate) if shape and rate:
            return stats.gamma(shape, scale=1 / rate)
        case priors.Gamma(mean=mean, sd=sd) if mean and sd:
            return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
        case priors.InverseGamma():
            return stats.invgamma(prior.shape, scale=prior.scale)
        case priors.LogNormal():
            return stats.lognorm(prior.sigma, scale=np.exp(prior.mu))
        case priors.Uniform():
            return stats.uniform(prior.lower, prior.upper - prior.lower)
        case priors.Beta():
            return stats.beta(prior.a, prior.b)
    raise ValueError(f"A {prior.dist} prior is not a distribution by itself")


def _penalised_complexity(parameter: ModelParameter, prior: priors.PenalisedComplexity) -> Distribution:
    if parameter.parameter.name == "spatial_fraction":
        assert isinstance(parameter.term, ArealField)
        return PenalisedFraction(parameter.term.graph, prior.threshold, prior.probability)
    if parameter.parameter.name == "lengthscale":
        # In two dimensions one over the lengthscale is exponential (Fuglstad and others, 2019).
        return stats.invgamma(1, scale=-np.log(prior.probability) * prior.threshold)
    return stats.expon(scale=-prior.threshold / np.log(prior.probability))
