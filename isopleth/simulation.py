"""Data drawn from a model's priors, for prior checks, survey planning and calibration."""

from dataclasses import dataclass, replace

import numpy as np

from isopleth.arrays import Floats
from isopleth.dataset import Dataset
from isopleth.errors import Fault, InvalidInputError, invalid, pointer
from isopleth.limits import Limits
from isopleth.model.defaults import complete_priors
from isopleth.model.model import Model
from isopleth.model.parameters import Values, as_reported, own_values
from isopleth.model.plan import settle_terms
from isopleth.model.priors import linear_priors, parameter_priors, with_precisions
from isopleth.model.terms.base import where
from schemas.base import Notice, printable
from schemas.model import ModelSpec

# One dense factorisation is all that a simulation needs, so it stays exact for more sites than a fit does.
MOST_EXACT_SITES_BY_DEFAULT, MOST_EXACT_SITES = 2_000, 5_000
# Past this, a count is no longer exact as a double.
LARGEST_VALUE = 1e15


@dataclass(frozen=True)
class Simulated:
    """A response drawn from ``model``, and the truth behind it.

    Attributes:
        effects: By term, the effects of each of its parts.
        addends: By term, what it adds to each row's ``predictor``.
    """

    model: Model
    dataset: Dataset
    parameters: dict[str, float]
    coefficients: dict[str, float]
    effects: dict[str, list[Floats]]
    addends: dict[str, Floats]
    predictor: Floats
    warnings: list[Notice]


def simulate(spec: ModelSpec, dataset: Dataset, seed: int, limits: Limits) -> Simulated:
    """Draw at the places, times, sizes and covariates of ``dataset``; its response is not read."""
    (model, warnings), rng = _complete(spec, dataset, limits), np.random.default_rng(seed)
    dataset, points = model.dataset, model.dataset.points
    parameters = _draw_parameters(model, rng)
    linear, names = rng.normal(*linear_priors(model)), dataset.coefficient_names
    parameters |= {slope.name: float(x) for slope, x in zip(model.slopes, linear[1 + len(names) :], strict=True)}
    effects = {name: term.draw(own_values(name, parameters), rng) for name, term in model.terms.items()}
    addends = {name: term.design(points) @ sum(effects[name]) for name, term in model.terms.items()}
    design = model.block.linear_design(points)
    for column, slope in enumerate(model.slopes, start=1 + len(names)):
        assert slope.term is not None
        addends[slope.term.name] += design[:, column] * linear[column]
    predictor = design[:, : 1 + len(names)] @ linear[: 1 + len(names)] + sum(addends.values())
    response = _draw_response(model, predictor, parameters, rng)
    return Simulated(
        model=model,
        dataset=replace(dataset, response=response),
        parameters={"intercept": float(linear[0])} | with_precisions(model, parameters),
        coefficients=dict(zip(names, linear[1:].tolist(), strict=False)),
        effects=effects,
        addends=addends,
        predictor=predictor,
        warnings=warnings,
    )


def _complete(spec: ModelSpec, dataset: Dataset, limits: Limits) -> tuple[Model, list[Notice]]:
    model, warnings = settle_terms(spec, dataset, limits, MOST_EXACT_SITES_BY_DEFAULT)
    for name, term in model.terms.items():
        if term.spec.approximation == "exact" and term.num_sites > MOST_EXACT_SITES:
            detail = f"An exact simulation takes up to {MOST_EXACT_SITES:,} sites, and there are {term.num_sites:,}."
            raise invalid(where(name, "approximation"), f"{detail} Use auto or vecchia.")
    if missing := _missing_priors(model):
        names = ", ".join(printable(path[-1]) for path in missing)
        detail = f"A simulation has no response for defaults to follow, so it needs a prior for each of: {names}."
        raise InvalidInputError([Fault(pointer("model", "priors", *path), detail) for path in missing])
    return complete_priors(model), warnings


def _missing_priors(model: Model) -> list[tuple[str, ...]]:
    free = (one for one in (*model.parameters, *model.slopes) if one.parameter.lower < one.parameter.upper)
    keys = dict.fromkeys(["intercept", *(one.prior_key for one in free)])
    missing: list[tuple[str, ...]] = [(key,) for key in keys if model.stated_prior(key)[1] is None]
    stated, dataset = model.spec.priors.coefficients or {}, model.dataset
    if isinstance(stated, dict):
        unstated = (group.names for group in dataset.coefficient_groups if group.key not in stated)
        missing += [("coefficients", name) for names in unstated for name in names if name not in stated]
    return missing


def _draw_parameters(model: Model, rng: np.random.Generator) -> dict[str, float]:
    drawn = {}
    for parameter, prior in zip(model.parameters, parameter_priors(model).values(), strict=True):
        name, (_, lower, upper, *_) = parameter.name, parameter.parameter
        if isinstance(prior, int | float):
            drawn[name] = float(prior)
            continue
        with np.errstate(all="ignore"):
            # A prior piled up at the end of a range can draw the end itself, where the model has no distribution.
            drawn[name] = min(float(prior.ppf(rng.uniform())), upper - 1e-12)
        if not (drawn[name] - lower > 1e-100 and abs(drawn[name]) < 1e100):
            raise invalid(
                pointer("model", "priors", model.stated_prior(parameter.prior_key)[0]),
                f"This prior drew {name} = {drawn[name]:.3g}, from which no data can be made. State a tighter one.",
            )
    return {name: float(value) for name, value in as_reported(drawn).items()}


def _draw_response(model: Model, eta: Floats, own: Values, rng: np.random.Generator) -> Floats:
    family, size = model.family, model.dataset.size
    too_extreme = invalid(
        "/model/priors",
        f"The priors drew linear predictors from {eta.min():.3g} to {eta.max():.3g} on the {family.link.name} scale, "
        "or a spread, too extreme to make data from. State tighter ones, mindful of the covariates' units.",
    )
    try:
        with np.errstate(all="ignore"):
            response = family.distribution(eta, size, own).rvs(len(eta), random_state=rng).astype(float)
    except ValueError:
        raise too_extreme from None
    if not np.isfinite(response).all() or (family.is_count and response.max() > LARGEST_VALUE):
        raise too_extreme
    # A continuous response can round onto the end of its range, where a fit would refuse it.
    response = np.where(family.allows(response, size), response, np.clip(response, 1e-300, 1 - 1e-16))
    return np.where(response < model.dataset.limits, np.nan, response)
