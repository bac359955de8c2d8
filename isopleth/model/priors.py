"""A model's priors as distributions."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import stats

from isopleth.arrays import Array, Floats
from isopleth.model.families import FAMILIES
from isopleth.model.fields import field_parameters
from isopleth.model.fraction_prior import FractionPrior
from isopleth.model.graph import Graph
from schemas import priors
from schemas.model import ModelSpec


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


def family_parameter(model: ModelSpec) -> str | None:
    """The family's own parameter; known standard errors replace it."""
    return None if model.standard_error else FAMILIES[model.family].parameter_name


def parameter_names(model: ModelSpec) -> tuple[str, ...]:
    """The parameters of the field and then of the family; all are positive."""
    own = family_parameter(model)
    return field_parameters(model.field) + ((own,) if own else ())


def precision_name(name: str) -> str:
    """`field_precision` for `field_sd`; any other parameter's own name."""
    return name.replace("_sd", "_precision")


def stated_prior(model: ModelSpec, name: str) -> tuple[str, priors.Prior | None]:
    """A parameter's prior, and the key that it stands under: the parameter's own, or its precision's."""
    key = name if getattr(model.priors, precision_name(name)) is None else precision_name(name)
    return key, getattr(model.priors, key)


def parameter_priors(model: ModelSpec, graph: Graph) -> dict[str, Distribution | float]:
    """The prior of each of `parameter_names`, or its value if fixed; a prior on a precision becomes one on the sd."""
    found: dict[str, Distribution | float] = {}
    for name in parameter_names(model):
        key, prior = stated_prior(model, name)
        assert prior is not None
        if isinstance(prior, priors.Fixed):
            found[name] = prior.value if key == name else prior.value**-0.5
        elif isinstance(prior, priors.PenalisedComplexity):
            found[name] = _penalised_complexity(name, prior, graph)
        else:
            found[name] = distribution(prior) if key == name else SdOfPrecision(distribution(prior))
    return found


def with_precisions(model: ModelSpec, values: dict[str, Array]) -> dict[str, Array]:
    """``values``, and the precision of each sd whose prior was stated as one."""
    keys = {name: stated_prior(model, name)[0] for name in parameter_names(model)}
    return values | {key: values[name] ** -2.0 for name, key in keys.items() if key != name}


def coefficient_priors(model: ModelSpec, names: list[str]) -> tuple[Floats, Floats]:
    """The prior means and sds (0 if fixed) of the intercept and then the named coefficients, in a completed model."""
    by_name = model.priors.coefficients or {}
    assert isinstance(by_name, dict) and model.priors.intercept is not None
    stated = [model.priors.intercept, *(by_name[name] for name in names)]
    pairs = [(prior.value, 0.0) if isinstance(prior, priors.Fixed) else (prior.mean, prior.sd) for prior in stated]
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


def _penalised_complexity(name: str, prior: priors.PenalisedComplexity, graph: Graph) -> Distribution:
    if name == "spatial_fraction":
        return FractionPrior(graph, prior.threshold, prior.probability)
    if name == "lengthscale":
        # In two dimensions one over the lengthscale is exponential (Fuglstad and others, 2019).
        return stats.invgamma(1, scale=-np.log(prior.probability) * prior.threshold)
    return stats.expon(scale=-prior.threshold / np.log(prior.probability))
