"""The model is refitted without the rows of each block of the map, or of the last times, and asked for them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isopleth.arrays import Integers
from isopleth.checks import dispatch
from isopleth.checks.blocks import blocked_by, spatial_blocks
from isopleth.checks.budget import MOST_ROWS, num_replicates, scored_rows
from isopleth.checks.predictive import Scorer
from isopleth.checks.scores import RowScores, summarise_scores
from isopleth.dataset import Dataset
from isopleth.errors import SamplingError
from isopleth.model.model import Model
from isopleth.posterior import Plan, Posterior, ProgressReport
from schemas.base import Notice
from schemas.checks import CrossValidation, Fold, ForecastStep, ForecastValidation

FitFunction = Callable[[Plan, ProgressReport], Posterior]


def cross_validate(plan: Plan, fit_function: FitFunction, report: ProgressReport) -> CrossValidation:
    """Fit and score each of the plan's folds; ``report`` hears of progress from 0 to 1 over all of them."""
    dataset, model = plan.dataset, Model(plan.model, plan.dataset)
    scored = scored_rows(model)
    blocks = spatial_blocks(dataset, plan.sampler.folds or 1)
    folds, parts, warnings = [], [], []
    for number, sites in enumerate(blocks):

        def report_fold(progress: float, stage: str, number: int = number) -> None:
            report((number + progress) / len(blocks), f"cross-validating fold {number + 1} of {len(blocks)}")

        held_out = np.isin(dataset.site, sites)
        fold = Fold(sites=len(sites), rows=int(held_out.sum()), converged=False, scores=None)
        folds.append(fold)
        try:
            posterior = fit_function(_training(plan, dataset.with_rows(~held_out)), report_fold)
        except SamplingError as error:
            warnings.append(Notice(code="fold_failed", detail=f"Fold {number + 1} is left out of the scores. {error}"))
            continue
        fold.converged = posterior.summary.diagnostics.converged
        if not fold.converged:
            detail = f"The fit for fold {number + 1} has not converged, so its scores are rough. Ask for more draws."
            warnings.append(Notice(code="fold_not_converged", detail=detail))
        if len(rows := scored[held_out[scored]]):
            parts.append(score_held_out(posterior, model, rows, len(scored)))
            fold.scores = summarise_scores(parts[-1])
    scores = summarise_scores(RowScores.joined(parts)) if parts else None
    return CrossValidation(blocked_by=blocked_by(dataset), scores=scores, folds=folds, warnings=warnings)


def validate_forecasts(plan: Plan, fit_function: FitFunction, report: ProgressReport) -> ForecastValidation:
    """Fit without the plan's last `forecast_steps` times, and score the forecasts of their rows."""
    dataset, axis = plan.dataset, plan.dataset.axis
    assert axis is not None and plan.sampler.forecast_steps is not None
    kept, time = axis.length - plan.sampler.forecast_steps, dataset.points.time
    found = ForecastValidation(fitted_until=axis.label(kept - 1), converged=False, scores=None, steps=[], warnings=[])
    try:
        posterior = fit_function(
            _training(plan, dataset.until(kept)), lambda progress, _: report(progress, "forecasting")
        )
    except SamplingError as error:
        found.warnings.append(Notice(code="fold_failed", detail=f"The fit to the earlier times failed. {error}"))
        return found
    found.converged = posterior.summary.diagnostics.converged
    if not found.converged:
        detail = (
            "The fit to the earlier times has not converged, so the forecasts' scores are rough. Ask for more draws."
        )
        found.warnings.append(Notice(code="fold_not_converged", detail=detail))
    rows = np.sort(np.random.default_rng(0).permutation(np.flatnonzero(time >= kept))[:MOST_ROWS])
    scores = score_held_out(posterior, Model(plan.model, dataset), rows, len(rows))
    found.scores = summarise_scores(scores)
    for step in np.unique(time[rows]).tolist():
        of_step = summarise_scores(RowScores(*(column[time[rows] == step] for column in scores)))
        found.steps.append(ForecastStep(time=axis.label(step), steps_ahead=step - kept + 1, scores=of_step))
    return found


def score_held_out(posterior: Posterior, model: Model, rows: Integers, total_rows: int) -> RowScores:
    """Score ``rows`` of the model's dataset, unseen by the posterior, with the effort due to ``total_rows``."""
    withheld = dispatch.held_out(posterior, model, rows, total_rows)
    score = Scorer(withheld.likelihood, None, num_replicates(total_rows), np.random.default_rng(0))
    return RowScores.joined([score(*chunk)[0] for chunk in withheld.chunks])


def _training(plan: Plan, dataset: Dataset) -> Plan:
    """Raises `SamplingError` if these rows cannot have the plan's terms, or would give one another axis."""
    for name, term in Model(plan.model, dataset).terms.items():
        for fault in term.faults():
            raise SamplingError(fault.detail)
        if (refusal := term.refusal(plan.dataset.points)) is not None and refusal[0].any():
            raise SamplingError(f"The other rows do not span the column that '{name}' runs along.")
    return replace(
        plan, dataset=dataset, sampler=plan.sampler.model_copy(update={"folds": None, "forecast_steps": None})
    )
