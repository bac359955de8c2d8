"""Spatially blocked cross-validation: the model is refitted without each block's rows, and asked for them."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.checks.areal import areal_effects
from isopleth.checks.blocks import blocked_by, spatial_blocks
from isopleth.checks.budget import num_replicates, scored_rows, thinned_draws
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.predictive import Conditional, Scorer
from isopleth.checks.scores import RowScores, summarise_scores
from isopleth.checks.site_effects import conditionals
from isopleth.dataset import Dataset
from isopleth.errors import SamplingError
from isopleth.posterior import Plan, Posterior
from isopleth.prediction.predictor import Points, Predictor
from schemas.base import Notice
from schemas.checks import CrossValidation, Fold

Report = Callable[[float, str], None]
FitFunction = Callable[[Plan, Report], Posterior]


def cross_validate(plan: Plan, fit_function: FitFunction, report: Report) -> CrossValidation:
    """Fit and score each of the plan's folds; ``report`` hears of progress from 0 to 1 over all of them."""
    dataset, scored = plan.dataset, scored_rows(plan.model, plan.dataset)
    blocks = spatial_blocks(dataset, plan.sampler.folds or 1)
    folds, parts, warnings = [], [], []
    for number, sites in enumerate(blocks):

        def report_fold(progress: float, stage: str, number: int = number) -> None:
            report((number + progress) / len(blocks), f"cross-validating fold {number + 1} of {len(blocks)}")

        held_out = np.isin(dataset.site, sites)
        fold = Fold(sites=len(sites), rows=int(held_out.sum()), converged=False, scores=None)
        folds.append(fold)
        training = replace(
            plan, dataset=_without(dataset, held_out), sampler=plan.sampler.model_copy(update={"folds": None})
        )
        try:
            posterior = fit_function(training, report_fold)
        except SamplingError as error:
            warnings.append(Notice(code="fold_failed", detail=f"Fold {number + 1} is left out of the scores. {error}"))
            continue
        fold.converged = posterior.summary.diagnostics.converged
        if not fold.converged:
            detail = f"The fit for fold {number + 1} has not converged, so its scores are rough. Ask for more draws."
            warnings.append(Notice(code="fold_not_converged", detail=detail))
        if len(rows := scored[held_out[scored]]):
            parts.append(score_held_out(posterior, dataset, rows, len(scored)))
            fold.scores = summarise_scores(parts[-1])
    scores = summarise_scores(RowScores.joined(parts)) if parts else None
    return CrossValidation(blocked_by=blocked_by(dataset), scores=scores, folds=folds, warnings=warnings)


def score_held_out(posterior: Posterior, dataset: Dataset, rows: Integers, total_rows: int) -> RowScores:
    """Score ``rows`` of ``dataset``, which the posterior has not seen, with the effort due to ``total_rows``."""
    if dataset.sites_are_regions:
        # Integrating each effect out, given its neighbours' draws, is steadier than averaging over its own.
        draws = thinned_draws(posterior, total_rows)
        fitted, scored = Likelihood(posterior.dataset, draws), Likelihood(dataset, draws)
        effects = areal_effects(fitted, np.unique(dataset.site[rows]))
        chunks = conditionals(fitted, scored, rows, effects)
    else:
        predictor = Predictor(posterior)
        scored, chunks = Likelihood(dataset, predictor.effects.draws), _at_new_points(predictor, dataset, rows)
    score = Scorer(scored, False, num_replicates(total_rows), np.random.default_rng(0))
    return RowScores.joined([score(*chunk)[0] for chunk in chunks])


def _at_new_points(predictor: Predictor, dataset: Dataset, rows: Integers) -> Iterator[tuple[Integers, Conditional]]:
    for part in in_chunks(rows, len(predictor.effects.draws)):
        coordinates = dataset.coordinates[dataset.site[part]]
        points = Points(coordinates, dataset.region[part], dataset.covariate_values[part], dataset.size[part])
        mixture = predictor.mixture(points, nugget=True)
        assert mixture.variances is not None
        yield part, Conditional(mixture.means, np.sqrt(mixture.variances))


def _without(dataset: Dataset, held_out: Flags) -> Dataset:
    """The other rows, each with its own size. Regions and their graph stay whole; a point without rows is no site."""
    columns = ("response", "size", "covariate_values", "site", "region", "source_row")
    rest = replace(dataset, **{name: getattr(dataset, name)[~held_out] for name in columns})
    if dataset.sites_are_regions:
        return rest
    sites, site = np.unique(rest.site, return_inverse=True)
    return replace(rest, site=site, site_coordinates=dataset.coordinates[sites])
