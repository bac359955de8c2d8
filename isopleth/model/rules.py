"""What makes a model's options consistent with one another, and its terms with the data."""

from collections.abc import Callable, Iterator

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.errors import Fault, invalid, pointer, raise_faults
from isopleth.model.families import FAMILIES
from isopleth.model.model import Model
from isopleth.model.terms import KINDS, kind_of, kinds_in
from isopleth.model.terms.base import where
from isopleth.support import CellSupport
from schemas.base import Remedy, printable
from schemas.model import FIELD, ModelSpec, SamplerSpec, TermSpec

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
    raise_faults([*_family_faults(spec), *of_options, *of_terms])


def check_method(spec: ModelSpec, sampler: SamplerSpec) -> None:
    """Refuse an approximation that this method of sampling does not have."""
    for name, term in spec.all_terms.items():
        if sampler.method == "nuts" and term.approximation == "vecchia":
            detail = "The nuts method samples the exact model; use auto for vecchia."
            raise invalid(where(name, "approximation"), detail, [Remedy.to_set("/sampler/method", "auto")])
    if spec.disaggregate and sampler.method == "auto" and spec.field.approximation == "exact":
        detail = "The auto method disaggregates with the vecchia approximation. Leave this out, or use nuts."
        raise invalid("/model/field/approximation", detail, [Remedy.to_remove("/model/field/approximation")])


def check_terms(model: Model) -> None:
    """Refuse terms that do not suit the data."""
    raise_faults([fault for term in model.terms.values() for fault in term.faults()])


def _family_faults(spec: ModelSpec) -> Iterator[Fault]:
    family, limit = FAMILIES[spec.family], spec.censored_below
    for key in ("trials", "exposure", "standard_error"):
        if getattr(spec, key) is not None and key != family.size_column:
            takers = " and ".join(sorted(name for name, other in FAMILIES.items() if other.size_column == key))
            yield Fault.unwanted(
                pointer("model", key), f"The {family.name} family takes no '{key}'; that is for {takers}."
            )
        elif getattr(spec, key) is None and key == family.size_column and family.needs_size:
            yield Fault.wanted(
                pointer("model", key), f"The {family.name} family needs '{key}', the name of that column."
            )
    if limit is not None and not family.can_be_censored:
        detail = f"'censored_below' is for counts, gaussian and lognormal, and not for the {family.name} family."
        yield Fault.unwanted("/model/censored_below", detail)
    elif isinstance(limit, int | float) and (rule := limit_rule(spec))[0](np.array(float(limit))):
        yield Fault("/model/censored_below", f"{rule[1]}.")
    if spec.zero_inflated and not (family.is_count and family.size_column):
        yield Fault.unwanted(
            "/model/zero_inflated", f"'zero_inflated' is for counts, and not for the {family.name} family."
        )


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
        yield Fault.wanted("/model/time", f"'{spec.response}' is the response, so it cannot be the time too.")
    if spec.time in ANSWER_COLUMNS:
        yield Fault("/model/time", f"Answers have a column '{spec.time}' of their own. Rename the column of times.")
    for key in ("time_step", "time_format"):
        if getattr(spec, key) is not None and spec.time is None:
            yield Fault.unwanted(f"/model/{key}", f"'{key}' needs model.time, the name of the column of times.")
    if spec.cutoff_km is not None and not any(kind.reads_coordinates for _, kind in kinds_in(spec)):
        yield Fault.unwanted("/model/cutoff_km", "'cutoff_km' merges the places of a gp, and the model has none.")
    if FIELD in spec.terms:
        yield Fault(pointer("model", "terms", FIELD), "The term named 'field' is model.field. Give this another name.")


def _strata_faults(spec: ModelSpec) -> Iterator[Fault]:
    if spec.standardise is None:
        return
    if not FAMILIES[spec.family].is_count or FAMILIES[spec.family].size_column != "exposure":
        yield Fault.unwanted(
            "/model/standardise", f"'standardise' is for poisson and negative_binomial, not {spec.family}."
        )
    elif spec.exposure is None:
        detail = "'standardise' needs 'exposure', the column of each stratum's population."
        yield Fault.wanted("/model/exposure", detail, Remedy.to_remove("/model/standardise"))
    for at, name in enumerate(spec.standardise.by):
        if name in (spec.response, spec.exposure, spec.time, "region"):
            detail = f"'{printable(name)}' cannot make strata: their rates would take up what the model is to show."
            yield Fault(pointer("model", "standardise", "by", at), detail)
    if spec.time in ("observed", "expected", "raw_ratio"):
        yield Fault("/model/time", f"Answers have a column '{spec.time}' of their own. Rename the column of times.")


def _disaggregation_faults(spec: ModelSpec) -> Iterator[Fault]:
    if spec.disaggregate is None:
        return
    by_region = Remedy.to_remove("/model/disaggregate")
    if not FAMILIES[spec.family].is_count or FAMILIES[spec.family].size_column != "exposure":
        yield Fault.unwanted(
            "/model/disaggregate", f"'disaggregate' is for poisson and negative_binomial, not {spec.family}."
        )
    if kind_of(TermSpec(type=spec.field.type), CellSupport) is None:
        detail = "'disaggregate' needs the field 'gp', which varies within a region."
        yield Fault("/model/field/type", detail, [Remedy.to_set("/model/field/type", "gp"), by_region])
    if spec.exposure:
        detail = "With 'disaggregate' the population raster is the exposure. Leave this out."
        yield Fault.unwanted("/model/exposure", detail, by_region)
    if spec.cutoff_km is not None:
        detail = "With 'disaggregate' the rows are regions, which cannot be merged."
        yield Fault.unwanted("/model/cutoff_km", detail, by_region)
    others = {"time": spec.time, "terms": spec.terms, "standardise": spec.standardise, "field/by": spec.field.by}
    for key in filter(others.get, others):
        detail = "'disaggregate' takes covariates and one field at one time. Leave this out."
        yield Fault.unwanted(f"/model/{key}", detail, by_region)


def _term_faults(spec: ModelSpec, name: str, term: TermSpec) -> Iterator[Fault]:
    kind = kind_of(term)
    if kind is None:
        along = ", ".join(one for other in KINDS if other.runs_along for one in other.types)
        needs = f"{term.type} needs 'over', the column that it runs along."
        refuses = (
            f"{term.type} is a field in space and takes no 'over'; that is for {along}. To follow time, set 'time'."
        )
        yield Fault.unwanted(where(name, "over"), refuses) if term.over else Fault.wanted(where(name, "over"), needs)
        return
    yield from kind.conflicts(name, spec)
    options, implied = kind.options(term.type), kind.implied(term.type)
    for key, value in term:
        if key not in ("type", "over", "by", *options) and value not in (None, implied.get(key)):
            takers = ", ".join({one: None for other in KINDS for one in other.types if key in other.options(one)})
            what = term.type + " over a column" * bool(term.over)
            yield Fault.unwanted(where(name, key), f"'{key}' cannot be set for {what}; it is for {takers}.")
    if term.time is not None and spec.time is None:
        detail = "A term can follow time only if model.time names the column of times."
        yield Fault.unwanted(where(name, "time"), detail, Remedy.to_choose("/model/time"))
    for key in ("over", "by"):
        if getattr(term, key) == spec.response:
            yield Fault.wanted(where(name, key), f"'{spec.response}' is the response, so a term cannot read it.")
