"""Terms, options and priors for what a request leaves out. Each follows the data's scale, so units do not matter."""

from itertools import count

import numpy as np
from pydantic import ValidationError

from isopleth.arrays import Floats
from isopleth.errors import invalid
from isopleth.model.families.base import spread
from isopleth.model.model import Model, ModelParameter
from isopleth.model.sizes import can_collapse
from isopleth.model.terms import kind_of
from isopleth.model.terms.base import EFFECT_SIZE, Defaults
from schemas.base import Notice, Remedy
from schemas.model import FIELD, FieldSpec, ModelSpec, TermSpec
from schemas.priors import Fixed, Normal, Prior, Priors

# Above this the two dense factorisations of each step cost more than the whole of a Vecchia step.
MOST_EXACT_SITES = 600
# Beside other terms an exact `gp` has to be inverted, and factored with them once for each time.
# The work of that is the number of times, multiplied by the cube of the number of sites.
MOST_EXACT_SITES_AMONG_TERMS, MOST_EXACT_WORK = 200, 1e8


def with_terms_in_time(spec: ModelSpec) -> tuple[ModelSpec, list[Notice]]:
    """If nothing uses the time: a `trend` for the whole map, and `local` departures from it."""
    terms = spec.all_terms
    if spec.time is None or any(term.time or term.over == spec.time for term in terms.values()):
        return spec, []
    trend, local = (_unused(name, terms) for name in ("trend", "local"))
    kind = kind_of(terms[FIELD])
    assert kind is not None
    added = {trend: TermSpec(type="rw1", over=spec.time), local: kind.local_changes(terms[FIELD])}
    stating = Remedy.to_choose("/model/terms", phrase="State model.terms")
    detail = (
        f"No term used the time, so two were added: '{trend}' (rw1 over '{spec.time}') for the whole map, and "
        f"'{local}' ({spec.field.type} following {added[local].time}) for each place's own changes. "
        f"{stating.phrase} to choose others."
    )
    notice = Notice(code="time_terms_added", detail=detail, remedies=[stating])
    return spec.model_copy(update={"terms": spec.terms | added}), [notice]


def _unused(name: str, taken: dict[str, TermSpec]) -> str:
    return next(new for new in (f"{name}_{number}" if number > 1 else name for number in count(1)) if new not in taken)


def complete_options(model: Model, most_exact_sites: float | None = None) -> Model:
    """The model with each option of each term decided. A `gp` is exact up to what the tuned sampler can afford."""
    defaults = Defaults(False, MOST_EXACT_SITES, factors_incompletely=not can_collapse(model))
    if most_exact_sites is not None:
        defaults = Defaults(False, most_exact_sites)
    elif not model.has_lone_field:
        defaults = Defaults(False, MOST_EXACT_SITES_AMONG_TERMS, MOST_EXACT_WORK, factors_incompletely=True)
    field = FieldSpec.model_validate(
        model.field.completed(defaults._replace(nugget=needs_nugget(model) and not model.spec.cutoff_km))
    )
    terms = {
        name: TermSpec.model_validate(term.completed(defaults)) for name, term in model.terms.items() if name != FIELD
    }
    covariates = [regressor.name for regressor in model.dataset.regression]
    return Model(
        model.spec.model_copy(update={"field": field, "terms": terms, "covariates": covariates}), model.dataset
    )


def complete_priors(model: Model) -> Model:
    """The model with a prior for every parameter, and for every coefficient by name."""
    stated = model.spec.priors
    try:
        design = model.dataset.design()
        coefficients = _coefficient_priors(model, design)
        filled: dict[str, object] = {key: prior for key, prior in stated if prior is not None}
        filled["coefficients"] = coefficients
        filled["intercept"] = stated.intercept or _intercept_prior(model, design, coefficients)
        for parameter in (*model.parameters, *model.slopes):
            if model.stated_prior(parameter.prior_key)[1] is None:
                filled[parameter.prior_key] = default_prior(parameter, model)
        return Model(model.spec.model_copy(update={"priors": Priors.model_validate(filled)}), model.dataset)
    except ValidationError:
        raise invalid(
            "/observations", "The response or a covariate is on a scale beyond 1e-30 to 1e30; change its units."
        ) from None


def default_prior(parameter: ModelParameter, model: Model) -> Prior:
    name = parameter.parameter.prior_name or parameter.parameter.name
    if parameter.term is None:
        return model.family.default_prior(name, model.block.filled_response, model.block.predictor_scale)
    return parameter.term.default_prior(name, model.block.predictor_scale)


def needs_nugget(model: Model) -> bool:
    """Whether a `gp` field should have one: where the family has no spread of its own, and the rows could show it."""
    dataset, spec = model.dataset, model.spec
    if spec.field.by or any(one.name != "zero_probability" for one in model.family.parameters):
        return False
    effect = dataset.site + dataset.num_sites * dataset.points.time * (spec.field.time is not None)
    trials = np.bincount(np.unique(effect, return_inverse=True)[1], dataset.size)
    return model.family.link.name != "logit" or bool(trials.max() > 1)


def _coefficient_priors(model: Model, design: Floats) -> dict[str, Normal | Fixed]:
    stated, covariates = model.spec.priors.coefficients, model.dataset.covariates
    columns = dict(zip(model.dataset.coefficient_names, design.T, strict=True))
    found = {}
    for key, names, expression in model.dataset.coefficient_groups:
        has_units = expression is not None and any(covariates[column].levels is None for column in expression.columns)
        for name in names:
            prior = stated.get(name) or stated.get(key) if isinstance(stated, dict) else stated
            step = spread(columns[name]) if has_units else 1.0
            found[name] = prior or Normal(dist="normal", sd=EFFECT_SIZE * model.block.predictor_scale / step)
    return found


def _intercept_prior(model: Model, design: Floats, coefficients: dict[str, Normal | Fixed]) -> Normal:
    family, response, size = model.family, model.block.filled_response, model.dataset.size
    if family.is_normal:
        level = float(family.rough_predictor(response, size).mean())
    else:
        total = np.sum if family.is_count else np.mean
        level = float(family.rough_predictor(np.array(total(response)), np.array(total(size))))
    means = np.array([prior.value if isinstance(prior, Fixed) else prior.mean for prior in coefficients.values()])
    sds = np.array([0.0 if isinstance(prior, Fixed) else prior.sd for prior in coefficients.values()])
    centre = design.mean(axis=0)
    # The intercept lies where the covariates are zero, which may be far from the data (years, say). Its prior is
    # wide enough for the trip there, or it would pull the coefficients towards zero.
    sd = np.hypot(EFFECT_SIZE * model.block.predictor_scale, 3 * np.linalg.norm(centre * sds))
    return Normal(dist="normal", mean=float(level - centre @ means), sd=float(sd))
