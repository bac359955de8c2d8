"""From a model's priors to one set of parameters, site effects and responses."""

from dataclasses import dataclass, replace

import numpy as np

from isopleth.arrays import Floats
from isopleth.dataset import Dataset
from isopleth.errors import Fault, InvalidInputError, invalid, pointer
from isopleth.model.defaults import complete_field, complete_priors
from isopleth.model.families import FAMILIES
from isopleth.model.graph import Graph
from isopleth.model.priors import (
    coefficient_priors,
    family_parameter,
    parameter_names,
    parameter_priors,
    stated_prior,
    with_precisions,
)
from isopleth.model.rules import check_priors
from isopleth.simulation.fields import draw_areal, draw_gp
from schemas.base import printable
from schemas.model import ModelSpec

# One dense factorisation is all that a simulation needs, so it stays exact for more sites than a fit does.
MOST_EXACT_SITES_BY_DEFAULT, MOST_EXACT_SITES = 2_000, 5_000
# Past this, a count is no longer exact as a double.
LARGEST_VALUE = 1e15


@dataclass(frozen=True)
class Simulated:
    """A dataset whose response was drawn from ``model``, and the truth behind it.

    Attributes:
        structured, independent: The two parts of each site's effect.
        predictor: Each row's linear predictor.
    """

    model: ModelSpec
    dataset: Dataset
    parameters: dict[str, float]
    coefficients: dict[str, float]
    structured: Floats
    independent: Floats
    predictor: Floats


def simulate(model: ModelSpec, dataset: Dataset, seed: int) -> Simulated:
    """Draw at the places, sizes and covariates of ``dataset``; its response is not read."""
    model, rng = _complete(model, dataset), np.random.default_rng(seed)
    graph = Graph(dataset.num_sites, dataset.edges)
    parameters = _draw_parameters(model, graph, rng)
    regression = rng.normal(*coefficient_priors(model, dataset.coefficient_names))
    if model.field.type == "gp":
        structured, independent = draw_gp(model.field, parameters, dataset.coordinates, rng)
    else:
        structured, independent = draw_areal(model.field, parameters, graph, rng)
    predictor = regression[0] + dataset.design() @ regression[1:] + (structured + independent)[dataset.site]
    response = _draw_response(model, predictor, dataset.size, parameters.get(family_parameter(model) or "", 1.0), rng)
    return Simulated(
        model=model,
        dataset=replace(dataset, response=response),
        parameters={"intercept": float(regression[0])} | with_precisions(model, parameters),
        coefficients=dict(zip(dataset.coefficient_names, regression[1:].tolist(), strict=True)),
        structured=structured,
        independent=independent,
        predictor=predictor,
    )


def _complete(model: ModelSpec, dataset: Dataset) -> ModelSpec:
    if model.field.type == "gp" and model.field.approximation in (None, "auto"):
        choice = "exact" if dataset.num_sites <= MOST_EXACT_SITES_BY_DEFAULT else "vecchia"
        model = model.model_copy(update={"field": model.field.model_copy(update={"approximation": choice})})
    if model.field.approximation == "exact" and dataset.num_sites > MOST_EXACT_SITES:
        detail = f"An exact simulation takes up to {MOST_EXACT_SITES:,} sites, and there are {dataset.num_sites:,}."
        raise invalid("/model/field/approximation", f"{detail} Use auto or vecchia.")
    model = complete_field(model, dataset)
    check_priors(model, dataset)
    if missing := _missing_priors(model, dataset):
        names = ", ".join(printable(path[-1]) for path in missing)
        detail = f"A simulation has no response for defaults to follow, so it needs a prior for each of: {names}."
        raise InvalidInputError([Fault(pointer("model", "priors", *path), detail) for path in missing])
    return complete_priors(model, dataset)


def _missing_priors(model: ModelSpec, dataset: Dataset) -> list[tuple[str, ...]]:
    missing: list[tuple[str, ...]] = [
        (name,) for name in ("intercept", *parameter_names(model)) if stated_prior(model, name)[1] is None
    ]
    stated = model.priors.coefficients or {}
    if isinstance(stated, dict):
        unstated = (covariate for covariate in dataset.covariates if covariate.name not in stated)
        missing += [("coefficients", name) for one in unstated for name in one.coefficient_names if name not in stated]
    return missing


def _draw_parameters(model: ModelSpec, graph: Graph, rng: np.random.Generator) -> dict[str, float]:
    drawn = {}
    for name, prior in parameter_priors(model, graph).items():
        if isinstance(prior, int | float):
            drawn[name] = float(prior)
            continue
        with np.errstate(all="ignore"):
            drawn[name] = float(prior.ppf(rng.uniform()))
        if not 1e-100 < drawn[name] < 1e100:
            raise invalid(
                pointer("model", "priors", stated_prior(model, name)[0]),
                f"This prior drew {name} = {drawn[name]:.3g}, from which no data can be made. State a tighter one.",
            )
    if "alpha" in drawn:
        # A prior piled up at 1 can draw 1 itself, where the field has no distribution.
        drawn["alpha"] = min(drawn["alpha"], 1 - 1e-12)
    return drawn


def _draw_response(model: ModelSpec, eta: Floats, size: Floats, parameter: float, rng: np.random.Generator) -> Floats:
    family = FAMILIES[model.family]
    too_extreme = invalid(
        "/model/priors",
        f"The priors drew linear predictors from {eta.min():.3g} to {eta.max():.3g} on the {family.link.name} scale, "
        "or a spread, too extreme to make data from. State tighter ones, mindful of the covariates' units.",
    )
    try:
        with np.errstate(all="ignore"):
            response = family.distribution(eta, size, parameter).rvs(len(eta), random_state=rng).astype(float)
    except ValueError:
        raise too_extreme from None
    if not np.isfinite(response).all() or (family.is_count and response.max() > LARGEST_VALUE):
        raise too_extreme
    # A continuous response can round onto the end of its range, where a fit would refuse it.
    response = np.where(family.allows(response, size), response, np.clip(response, 1e-300, 1 - 1e-16))
    return np.where(response < model.censored_below, np.nan, response) if model.censored_below else response
