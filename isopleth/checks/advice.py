"""What to try when a check fails. A change to the model is advised only if the service would accept it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from isopleth.checks.pareto import MOST_RELIABLE_SHAPE
from isopleth.dataset import Dataset
from isopleth.errors import InvalidInputError
from isopleth.model.rules import check_model
from isopleth.model.terms.base import where
from schemas.base import Notice, Remedy
from schemas.checks import ParetoDiagnostic
from schemas.model import FIELD, MOST_TERMS, ModelSpec

_WITH_MORE_SPREAD = {
    "poisson": ("negative_binomial", "negative binomial"),
    "binomial": ("beta_binomial", "beta-binomial"),
    "gaussian": ("student_t", "Student's t"),
}


class Advice(NamedTuple):
    """A clause in plain words, and the same as a change to the request."""

    words: str
    remedy: Remedy


_READ_THE_ROWS = Advice("look for mistakes among the most surprising rows", Remedy.to_edit("/observations"))


def advised(code: str, finding: str, advice: Iterable[Advice]) -> Notice:
    offered = list(advice)
    words = "; or ".join(one.words for one in offered)
    detail = f"{finding} {words[0].upper()}{words[1:]}." if offered else finding
    return Notice(code=code, detail=detail, remedies=[one.remedy for one in offered])


def for_spatial_pattern(model: ModelSpec, dataset: Dataset) -> Iterator[Advice]:
    in_space = {name: term for name, term in model.all_terms.items() if not (term.over or term.by)}
    if FIELD in in_space and all(term.type == "iid" for term in in_space.values()):
        has_neighbours = dataset.regions is not None and len(dataset.regions.edges) and dataset.region.min() >= 0
        kind, words = ("bym2", "neighbouring regions (BYM2)") if has_neighbours else ("gp", "a smooth surface")
        if has_neighbours or dataset.site_coordinates is not None:
            yield Advice(f"try {words} in place of independent effects", Remedy.to_set(where(FIELD, "type"), kind))
    for name, term in in_space.items():
        if term.spacing_km:
            words = f"try a finer mesh{_of(name)}, if the size of the map allows one"
            yield Advice(words, Remedy.to_choose(where(name, "spacing_km")))
        elif term.kernel not in (None, "exponential", "matern"):
            words = f"try the exponential kernel{_of(name)}, which is rougher"
            yield from _if_accepted(model, name, "kernel", "exponential", words)
    if model.cutoff_km:
        yield Advice(
            "merge places only within half the distance", Remedy.to_set("/model/cutoff_km", model.cutoff_km / 2)
        )
    yield _covariate("that could explain the pattern")


def for_narrow_intervals(model: ModelSpec, dataset: Dataset) -> Iterator[Advice]:
    yield from _wider_family(model, "which has more spread")
    if model.standard_error:
        yield Advice("estimate the noise in place of the known errors", Remedy.to_remove("/model/standard_error"))
    if model.family != "bernoulli":
        yield from _nugget(model, FIELD)
    if not model.zero_inflated and (dataset.response == 0).any():
        yield from _if_accepted(model, None, "zero_inflated", True, "allow extra zeros")
    yield _READ_THE_ROWS


def for_wide_intervals(model: ModelSpec) -> Iterator[Advice]:
    if model.standard_error:
        yield Advice("check whether the known errors are too large", Remedy.to_edit("/observations"))
    if model.family == "gaussian":
        yield from _wider_family(model, "in which a few outliers do not widen every interval")
    yield _READ_THE_ROWS


def for_persistence(model: ModelSpec) -> Iterator[Advice]:
    in_space = {name: term for name, term in model.all_terms.items() if not (term.over or term.by)}
    if not any(term.time in ("ar1", "rw1") for term in in_space.values()):
        # A term that already changes from one time to the next is the one to give a memory.
        for name in sorted(in_space, key=lambda name: in_space[name].time is None)[:1]:
            words = f"let {'the spatial effect' if name == FIELD else f'‘{name}’'} carry over from one time to the next"
            yield from _if_accepted(model, name, "time", "ar1", f"{words} (AR1)")
    elif len(model.terms) < MOST_TERMS and all(term.time for term in in_space.values()):
        words = "add a term in space that stays the same over time"
        yield Advice(words, Remedy.to_choose("/model/terms"))
    else:
        for name in (name for name, term in in_space.items() if not term.time):
            yield from _nugget(model, name)
    yield _covariate("that changes over time")


def for_unreliable_scores(pareto_k: ParetoDiagnostic, *, has_folds: bool) -> Iterator[Advice]:
    yield _READ_THE_ROWS
    # More draws raise the threshold, but only so far.
    if pareto_k.threshold < MOST_RELIABLE_SHAPE:
        yield Advice("ask for more draws", Remedy.to_choose("/sampler/draws"))
    if not has_folds:
        yield Advice("cross-validate, which refits", Remedy.to_choose("/sampler/folds"))


def _wider_family(model: ModelSpec, why: str) -> Iterator[Advice]:
    if model.family in _WITH_MORE_SPREAD:
        family, title = _WITH_MORE_SPREAD[model.family]
        yield from _if_accepted(model, None, "family", family, f"try the {title} family, {why}")


def _nugget(model: ModelSpec, name: str) -> Iterator[Advice]:
    # An option that does not apply to a term is left null, so false means that it is there to be turned on.
    if model.all_terms[name].nugget is False and not model.cutoff_km:
        words = f"give each place some variation of its own (a nugget){_of(name)}"
        yield from _if_accepted(model, name, "nugget", True, words)


def _covariate(which: str) -> Advice:
    return Advice(f"add a covariate {which}", Remedy.to_choose("/model/covariates"))


def _if_accepted(model: ModelSpec, term: str | None, key: str, value: str | bool, words: str) -> Iterator[Advice]:
    """Advice to set a key of a term, or else of the model itself."""
    change: dict[str, object] = {key: value}
    if term == FIELD:
        change = {"field": model.field.model_copy(update=change)}
    elif term is not None:
        change = {"terms": model.terms | {term: model.terms[term].model_copy(update=change)}}
    try:
        check_model(model.model_copy(update=change))
    except InvalidInputError:
        return
    yield Advice(words, Remedy.to_set(f"/model/{key}" if term is None else where(term, key), value))


def _of(name: str) -> str:
    return "" if name == FIELD else f" in ‘{name}’"
