"""Each row predicted from all the others, without refitting.

Importance weights of 1/p(y | draw) fail where a row decides its own site's effect. So that effect is first integrated
out against its distribution given everything else (Vehtari and others, 2016), and the weights are then smoothed.
A sum of terms has no one effect a row, so there all effects are integrated out together: see `cavities`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.checks.areal import areal_effects
from isopleth.checks.budget import num_replicates, scored_rows, thinned_draws
from isopleth.checks.cavities import Cavities
from isopleth.checks.gp import SitesLeftOut
from isopleth.checks.likelihood import Likelihood
from isopleth.checks.pareto import MOST_RELIABLE_SHAPE, plain_log_weights, reliable_shape, smooth_log_weights
from isopleth.checks.predictive import RowPredictors, Scorer
from isopleth.checks.scores import RowScores, summarise_scores
from isopleth.checks.site_effects import SiteEffects, as_drawn, row_predictors, without_nuggets, worth_integrating
from isopleth.model.model import Model
from isopleth.model.terms.areal import ArealField, PointField
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from isopleth.model.terms.gp import GaussianProcess
from isopleth.posterior import Posterior
from schemas.checks import LeaveOneOut, ParetoDiagnostic


@dataclass(frozen=True)
class LeftOut:
    """The scores and Pareto shapes of the dataset's ``rows``, and their summary."""

    rows: Integers
    scores: RowScores
    pareto_k: Floats
    summary: LeaveOneOut


def leave_one_out(posterior: Posterior, rows: Integers | None = None) -> LeftOut:
    """Score ``rows``, which are sorted; by default all of them or, in a large fit, a seeded subset."""
    dataset, model = posterior.dataset, Model(posterior.model, posterior.dataset)
    rows = scored_rows(model) if rows is None else rows
    judged = "; pareto_k says how well that worked" * model.has_lone_field
    approximations = [
        f"Draws are reweighted in place of refitting{judged}.",
        f"All but the log score come from {num_replicates(len(rows)):,} seeded predictive draws a row.",
    ]
    if len(rows) < len(dataset.response):
        approximations.append(f"A seeded random {len(rows):,} of the {len(dataset.response):,} rows are scored.")

    if model.has_lone_field:
        fitted, chunks = _given_other_sites(posterior, model, rows, approximations)
    else:
        cavities = Cavities(posterior, model)
        fitted, chunks = cavities.likelihood, cavities.of(rows)
        approximations.append(cavities.approximation)

    reweight = smooth_log_weights if model.has_lone_field else plain_log_weights
    score = Scorer(fitted, reweight, num_replicates(len(rows)), np.random.default_rng(0))
    done, parts, shapes = zip(*((part, *score(part, predictors)) for part, predictors in chunks), strict=True)
    order = np.argsort(np.concatenate(done))
    scores = RowScores(*(column[order] for column in RowScores.joined(parts)))
    pareto_k = np.concatenate(shapes)[order]
    summary = LeaveOneOut(
        **dict(summarise_scores(scores)),
        total_rows=len(dataset.response),
        draws=len(fitted.draws),
        pareto_k=_diagnose(pareto_k, len(fitted.draws), is_estimated=model.has_lone_field),
        approximations=approximations,
    )
    return LeftOut(rows, scores, pareto_k, summary)


def _given_other_sites(
    posterior: Posterior, model: Model, rows: Integers, approximations: list[str]
) -> tuple[Likelihood, Iterator[tuple[Integers, RowPredictors]]]:
    """For a lone field. It adds to ``approximations``."""
    field = model.field
    effects_of: Callable[[Integers], SiteEffects]
    if isinstance(field, DisaggregatedProcess):
        fitted = Likelihood(model, thinned_draws(posterior, len(rows)))
        effects_of = partial(without_nuggets, fitted, field.num_regions)
        approximations.append("Only each region's nugget is integrated out.")
    elif isinstance(field, GaussianProcess):
        others = SitesLeftOut(posterior, model, field.structure, len(rows))
        approximations.append(others.approximation)
        if others.from_data:
            return others.likelihood, others.given_the_data(rows)
        fitted, effects_of = others.likelihood, others.effects
    else:
        assert isinstance(field, ArealField | PointField)
        fitted = Likelihood(model, thinned_draws(posterior, len(rows)))
        effects_of = partial(areal_effects, fitted, field.structure)
    integrated = worth_integrating(fitted, rows)
    chunks = as_drawn(fitted, rows[~integrated])
    if len(sites := np.unique(model.dataset.site[rows[integrated]])):
        chunks = chain(chunks, row_predictors(fitted, fitted, rows[integrated], effects_of(sites)))
    if not integrated.all():
        approximations.append(
            f"For {np.count_nonzero(~integrated):,} rows that share a site with many others, the site's effect "
            "is reweighted and not integrated out."
        )
    return fitted, chunks


def _diagnose(pareto_k: Floats, num_draws: int, *, is_estimated: bool) -> ParetoDiagnostic:
    if not is_estimated:
        return ParetoDiagnostic(
            max=None, threshold=MOST_RELIABLE_SHAPE, rows_above=int(np.count_nonzero(pareto_k >= 1))
        )
    threshold = reliable_shape(num_draws)
    return ParetoDiagnostic(
        max=None if np.isnan(pareto_k).any() else pareto_k.max(),
        threshold=threshold,
        rows_above=int(np.count_nonzero(~(pareto_k <= threshold))),
    )
