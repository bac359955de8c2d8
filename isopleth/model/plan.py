"""From a validated dataset and a request's model to the plan that a job carries out."""

from collections.abc import Sequence

from isopleth.dataset import Dataset
from isopleth.errors import LimitExceededError, invalid
from isopleth.limits import Limits
from isopleth.model.cautions import model_warnings
from isopleth.model.defaults import complete_field, complete_priors
from isopleth.model.rules import check_model, check_priors
from isopleth.model.sizes import estimate_memory_mb
from isopleth.posterior import Plan
from schemas.base import Notice
from schemas.model import ModelSpec, SamplerSpec

__all__ = ["check_model", "plan_fit"]


def plan_fit(
    model: ModelSpec, sampler: SamplerSpec, dataset: Dataset, warnings: Sequence[Notice], limits: Limits
) -> Plan:
    """Fill in the defaults, and refuse a fit that is inconsistent or too large."""
    check_model(model)
    limits.check("max_draws", sampler.draws or 0, "draws a chain")
    if sampler.method == "nuts" and model.field.approximation == "vecchia":
        raise invalid("/model/field/approximation", "The nuts method samples the exact model; use auto for vecchia.")
    if sampler.folds and sampler.folds > (observed := len(set(dataset.site.tolist()))):
        raise invalid("/sampler/folds", f"Each fold holds out whole sites, and only {observed} have rows.")
    model = complete_field(model, dataset, sampler)
    check_priors(model, dataset)
    needed = estimate_memory_mb(model, sampler, dataset)
    if needed > limits.max_job_memory_mb:
        advice = " (the vecchia approximation needs far less)" if model.field.approximation == "exact" else ""
        raise LimitExceededError(
            "max_job_memory_mb", limits.max_job_memory_mb, f"The fit would need about {needed:,} MB of memory{advice}"
        )
    model = complete_priors(model, dataset)
    return Plan(model, sampler, dataset, (*warnings, *model_warnings(model, dataset)))
