"""What makes a model's options and priors consistent with one another."""

from collections.abc import Callable, Iterator
from difflib import get_close_matches

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.errors import Fault, InvalidInputError, pointer
from isopleth.model.families import FAMILIES
from isopleth.model.fraction_prior import LARGEST_FRACTION
from isopleth.model.model import Model, ModelParameter
from isopleth.model.parameters import Parameter, full_name, precision_name
from isopleth.model.priors import distribution
from isopleth.model.terms import KINDS, kind_of
from isopleth.model.terms.base import where
from schemas import priors
from schemas.base import printable, unknown_key_hint
from schemas.model import FIELD, ModelSpec, TermSpec

MOST_CENSORED_COUNT = 1_000
ANSWER_COLUMNS = (
    "lon",
    "lat",
    "region",
    "id",
    "mean",
    "sd",
    "median",
    "lower",
    "upper",
    "exceedance",
    "forecast",
    "places",
)


def check_model(spec: ModelSpec) -> None:
    """Refuse a model that no data could make usable."""
    of_terms = (fault for name, term in spec.all_terms.items() for fault in _term_faults(spec, name, term))
    of_options = [*_column_faults(spec), *_strata_faults(spec), *_disaggregation_faults(spec)]
    _refuse([*_family_faults(spec), *of_options, *of_terms])


def check_terms(model: Model) -> None:
    """Refuse terms that do not suit the data."""
    _refuse([fault for term in model.terms.values() for fault in term.faults()])


def check_priors(model: Model) -> None:
    """Refuse priors that do not suit the model, whose terms must have their defaults filled in."""
    _refuse([*_unknown_priors(model), *_parameter_faults(model), *_coefficient_faults(model)])


def _refuse(faults: list[Fault]) -> None:
    if faults:
        raise InvalidInputError(faults)


def _family_faults(spec: ModelSpec) -> Iterator[Fault]:
    family, limit = FAMILIES[spec.family], spec.censored_below
    for key in ("trials", "exposure", "standard_error"):
        if getattr(spec, key) is not None and key != family.size_column:
            takers = " and ".join(sorted(name for name, other in FAMILIES.items() if other.size_column == key))
            yield Fault(pointer("model", key), f"The {family.name} family takes no '{key}'; that is for {takers}.")
        elif getattr(spec, key) is None and key == family.size_column and family.needs_size:
            yield Fault(pointer("model", key), f"The {family.name} family needs '{key}', the name of that column.")
    if limit is not None and not family.can_be_censored:
        detail = f"'censored_below' is for counts, gaussian and lognormal, and not for the {family.name} family."
        yield Fault("/model/censored_below", detail)
    elif isinstance(limit, int | float) and (rule := limit_rule(spec))[0](np.array(float(limit))):
        yield Fault("/model/censored_below", f"{rule[1]}.")
    if spec.zero_inflated and not (family.is_count and family.size_column):
        yield Fault("/model/zero_inflated", f"'zero_inflated' is for counts, and not for the {family.name} family.")


def limit_rule(spec: ModelSpec) -> tuple[Callable[[Floats], Flags], str]:
    """Which limits of censoring are wrong for a model, and the rule in words."""
    family = FAMILIES[spec.family]
    if family.is_count:
        rule = f"The limit of a count must be a whole number from 1 to {MOST_CENSORED_COUNT:,}"
        return lambda limit: (limit < 1) | (limit > MOST_CENSORED_COUNT) | (limit % 1 > 0), rule
    rule = f"The limit of a {family.name} response must be {family.requirement}"
    return lambda limit: ~family.allows(limit, np.ones(1)) & ~np.isnan(limit), rule


def _column_faults(spec: ModelSpec) -> Iterator[Fault]:
    if spec.response in spec.covariates:
        yield Fault("/model/covariates", f"'{spec.response}' is the response, so it cannot be a covariate too.")
    if spec.response == spec.time:
        yield Fault("/model/time", f"'{spec.response}' is the response, so it cannot be the time too.")
    if spec.time in ANSWER_COLUMNS:
        yield Fault("/model/time", f"Answers have a column '{spec.time}' of their own. Rename the column of times.")
    if spec.time_step is not None and spec.time is None:
        yield Fault("/model/time_step", "'time_step' needs model.time, the name of the column of times.")
    if FIELD in spec.terms:
        yield Fault(pointer("model", "terms", FIELD), "The term named 'field' is model.field. Give this another name.")


def _strata_faults(spec: ModelSpec) -> Iterator[Fault]:
    if spec.standardise is None:
        return
    if not FAMILIES[spec.family].is_count or FAMILIES[spec.family].size_column != "exposure":
        yield Fault("/model/standardise", f"'standardise' is for poisson and negative_binomial, not {spec.family}.")
    elif spec.exposure is None:
        yield Fault("/model/exposure", "'standardise' needs 'exposure', the column of each stratum's population.")
    for at, name in enumerate(spec.standardise.by):
        if name in (spec.response, spec.exposure, spec.time, "region"):
            detail = f"'{printable(name)}' cannot make strata: their rates would take up what the model is to show."
            yield Fault(pointer("model", "standardise", "by", at), detail)
    if spec.time in ("observed", "expected", "raw_ratio"):
        yield Fault("/model/time", f"Answers have a column '{spec.time}' of their own. Rename the column of times.")


def _disaggregation_faults(spec: ModelSpec) -> Iterator[Fault]:
    if spec.disaggregate is None:
        return
    if not FAMILIES[spec.family].is_count or FAMILIES[spec.family].size_column != "exposure":
        yield Fault("/model/disaggregate", f"'disaggregate' is for poisson and negative_binomial, not {spec.family}.")
    if spec.field.type != "gp":
        yield Fault("/model/field/type", "'disaggregate' needs the field 'gp', which varies within a region.")
    if spec.exposure:
        yield Fault("/model/exposure", "With 'disaggregate' the population raster is the exposure. Leave this out.")
    others = {"time": spec.time, "terms": spec.terms, "standardise": spec.standardise, "field/by": spec.field.by}
    for key in filter(others.get, others):
        yield Fault(f"/model/{key}", "'disaggregate' takes covariates and one field at one time. Leave this out.")


def _term_faults(spec: ModelSpec, name: str, term: TermSpec) -> Iterator[Fault]:
    kind = kind_of(term)
    if kind is None:
        along = ", ".join(one for other in KINDS if other.runs_along for one in other.types)
        needs = f"{term.type} needs 'over', the column that it runs along."
        refuses = (
            f"{term.type} is a field in space and takes no 'over'; that is for {along}. To follow time, set 'time'."
        )
        yield Fault(where(name, "over"), refuses if term.over else needs)
        return
    options, implied = kind.options(term.type), kind.implied(term.type)
    for key, value in term:
        if key not in ("type", "over", "by", *options) and value not in (None, implied.get(key)):
            takers = ", ".join(one for other in KINDS for one in other.types if key in other.options(one))
            what = term.type + " over a column" * bool(term.over)
            yield Fault(where(name, key), f"'{key}' cannot be set for {what}; it is for {takers}.")
    if term.time is not None and spec.time is None:
        yield Fault(where(name, "time"), "A term can follow time only if model.time names the column of times.")
    for key in ("over", "by"):
        if getattr(term, key) == spec.response:
            yield Fault(where(name, key), f"'{spec.response}' is the response, so a term cannot read it.")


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
    known = list(dict.fromkeys([*dataset.coefficient_names, *(regressor.name for regressor in dataset.regression)]))
    for key in stated:
        if key not in known:
            yield Fault(pointer("model", "priors", "coefficients", key), unknown_key_hint(key, known))
