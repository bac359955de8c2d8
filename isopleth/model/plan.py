"""From a validated dataset and a request's model to the plan that a job carries out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isopleth.dataset import Dataset
from isopleth.errors import LimitExceededError, invalid
from isopleth.limits import Limits
from isopleth.model.cautions import model_warnings
from isopleth.model.defaults import complete_options, complete_priors, with_terms_in_time
from isopleth.model.model import Model
from isopleth.model.piece_levels import with_piece_levels
from isopleth.model.prior_rules import check_priors
from isopleth.model.rules import check_method, check_model, check_terms
from isopleth.model.sizes import check_site_times, estimate_memory_mb
from isopleth.posterior import Plan
from schemas.base import Notice, Remedy
from schemas.model import ModelSpec, SamplerSpec

__all__ = ["check_model", "plan_fit", "settle_terms"]


def plan_fit(
    spec: ModelSpec, sampler: SamplerSpec, dataset: Dataset, warnings: Sequence[Notice], limits: Limits
) -> Plan:
    """Fill in the defaults, and refuse a fit that is inconsistent or too large."""
    check_model(spec)
    limits.check("max_draws", sampler.draws or 0, "draws a chain")
    check_method(spec, sampler)
    if sampler.folds and sampler.folds > (observed := len(set(dataset.site.tolist()))):
        raise invalid("/sampler/folds", f"Each fold holds out whole sites, and only {observed} have rows.")
    model, added = settle_terms(spec, dataset, limits, np.inf if sampler.method == "nuts" else None)
    if sampler.forecast_steps:
        _check_forecast(model, sampler.forecast_steps)
    needed = estimate_memory_mb(model, sampler)
    if needed > limits.max_job_memory_mb:
        is_exact = any(term.spec.approximation == "exact" for term in model.terms.values())
        advice = " (the vecchia approximation needs far less)" if is_exact else ""
        raise LimitExceededError(
            "max_job_memory_mb", limits.max_job_memory_mb, f"The fit would need about {needed:,} MB of memory{advice}"
        )
    model = complete_priors(model)
    return Plan(model.spec, sampler, model.dataset, (*warnings, *added, *model_warnings(model)))


def settle_terms(
    spec: ModelSpec, dataset: Dataset, limits: Limits, most_exact_sites: float | None
) -> tuple[Model, list[Notice]]:
    """The model with all its terms and their options, checked against the data and the priors that are stated."""
    spec, added = with_terms_in_time(spec)
    check_terms(Model(spec, dataset))
    dataset = with_piece_levels(spec, dataset, limits)
    model = complete_options(Model(spec, dataset), most_exact_sites)
    if planned := {name: term.arrays for name, term in model.terms.items() if term.arrays}:
        model = Model(model.spec, replace(dataset, term_arrays=planned))
    for term in model.terms.values():
        if term.spec.time:
            check_site_times(term.num_sites, term.size // term.num_sites, limits)
    check_priors(model)
    return model, added


def _check_forecast(model: Model, steps: int) -> None:
    dataset, where = model.dataset, "/sampler/forecast_steps"
    if dataset.time is None:
        raise invalid(where, "Forecasts need model.time.", [Remedy.to_choose("/model/time"), Remedy.to_remove(where)])
    kept = dataset.num_times - steps
    if len(np.unique(dataset.time[dataset.time < kept])) < 2:
        detail = f"The axis has {dataset.num_times:,} times, and at least two with rows must be left to fit."
        raise invalid(where, f"{detail} Hold out fewer.", [Remedy.to_choose(where)])
    if not (dataset.time >= kept).any():
        raise invalid(where, f"No row of the last {steps:,} times has a response to score a forecast against.")
    for term in Model(model.spec, dataset.until(kept)).terms.values():
        for fault in term.faults():
            raise invalid(where, f"Without the last {steps:,} times: {fault.detail}")
