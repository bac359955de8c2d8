"""Which priors suit which parameters."""

from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from isopleth.errors import Fault, pointer, raise_faults
from isopleth.model.fraction_prior import LARGEST_FRACTION
from isopleth.model.model import Model, ModelParameter
from isopleth.model.parameters import Parameter, full_name, precision_name
from isopleth.model.priors import distribution
from schemas import priors
from schemas.base import printable, unknown_key_hint
from schemas.model import FIELD


def check_priors(model: Model) -> None:
    """Refuse priors that do not suit the model, whose terms must have their defaults filled in."""
    raise_faults([*_unknown_priors(model), *_parameter_faults(model), *_coefficient_faults(model)])


def _unknown_priors(model: Model) -> Iterator[Fault]:
    names = list(dict.fromkeys(one.prior_key for one in (*model.parameters, *model.slopes)))
    known = {"intercept", "coefficients", *names, *map(precision_name, names)}
    for key, prior in model.spec.priors:
        if prior is None or key in known:
            continue
        owner, dot, own = key.rpartition(".")
        term, advice = model.terms.get(owner if dot else FIELD), ""
        if term is None:
            advice = f" It has no term '{printable(owner)}'."
        elif owner == FIELD:
            advice = f" The field's parameters have bare names, such as {full_name(FIELD, own)}."
        elif own.startswith("nugget") and "nugget" in term.options(term.spec.type):
            advice = f" Set {term.name}.nugget to true to add one."
        elif near := get_close_matches(key, sorted(known), n=1, cutoff=0.8):
            advice = f" Did you mean '{near[0]}'?"
        listed = ", ".join(["intercept", *names])
        yield Fault(pointer("model", "priors", key), f"This model has no {printable(key)}: it has {listed}.{advice}")


def _parameter_faults(model: Model) -> Iterator[Fault]:
    for name, parameter in {one.prior_key: one for one in (*model.parameters, *model.slopes)}.items():
        key, prior = model.stated_prior(name)
        if key != name and model.spec.priors.get(name) is not None:
            yield Fault(pointer("model", "priors", key), f"Give a prior for {name} or for {key}, and not both.")
        elif prior is not None and (reason := _unsuitable(key, prior, parameter)):
            yield Fault(pointer("model", "priors", key), reason)


def _unsuitable(key: str, prior: priors.Prior, of: ModelParameter) -> str | None:
    own = of.parameter if key == of.prior_key else Parameter(precision_name(of.parameter.name))
    if own.lower == -np.inf:
        return None if isinstance(prior, priors.Normal | priors.Fixed) else f"{key} takes a normal or a fixed prior."
    if isinstance(prior, priors.Fixed):
        return _unsuitable_value(key, prior.value, own)
    if isinstance(prior, priors.PenalisedComplexity):
        if not own.name.endswith(("sd", "precision", "lengthscale", "spatial_fraction")):
            return f"There is no pc prior for {key}; it is for standard deviations, lengthscale and spatial_fraction."
        if own.name == "spatial_fraction" and not 1e-6 <= prior.threshold < LARGEST_FRACTION:
            return "The threshold of a pc prior on spatial_fraction must lie between 0 and 1."
        if own.name == "spatial_fraction" and of.term and not len(getattr(of.term.dataset.regions, "edges", ())):
            return "A pc prior on spatial_fraction is computed from the neighbours, and no region has any."
        return None
    with np.errstate(all="ignore"):
        lower, upper = distribution(prior).support()
        ends = [1e-30, 1e30] if own.upper == np.inf else [own.lower + 1e-12, own.upper - 1e-12]
        usable, quartiles = distribution(prior).cdf(np.array(ends)), distribution(prior).ppf(np.array([0.25, 0.75]))
    if lower < own.lower or upper > own.upper * (1 + 1e-15):
        return f"{key} is {own.range}, and this prior reaches beyond that."
    if not usable[1] - usable[0] > 1e-4:
        return f"This prior leaves next to no probability for usable values of {key}."
    if quartiles[0] > 0 and not quartiles[1] / quartiles[0] > 1 + 1e-7 and quartiles[0] != 1:
        return f"This prior allows just one value of {key}; use a fixed prior to say that."
    return None


def _unsuitable_value(key: str, value: float, own: Parameter) -> str | None:
    is_at_an_end = (own.reaches_lower and value == own.lower) or (own.reaches_upper and value == own.upper)
    if is_at_an_end or (value - own.lower >= 1e-30 and value < own.upper):
        return None
    if own.name == "alpha":
        return f"{key} must be at least 0 and below 1; for 1, use the icar field."
    return f"{key} must " + (f"lie from {own.lower:g} to {own.upper:g}." if own.reaches_upper else f"be {own.range}.")


def _coefficient_faults(model: Model) -> Iterator[Fault]:
    stated, dataset = model.spec.priors.coefficients, model.dataset
    if not isinstance(stated, dict):
        return
    known = list(dict.fromkeys([*dataset.coefficient_names, *(group.key for group in dataset.coefficient_groups)]))
    for key in stated:
        if key not in known:
            yield Fault(pointer("model", "priors", "coefficients", key), unknown_key_hint(key, known))
