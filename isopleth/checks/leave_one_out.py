"""Each row predicted from all the others, without refitting.

Importance weights of 1/p(y | draw) fail where a row decides its own site's effect. So that effect is first integrated
out against its distribution given everything else (Vehtari and others, 2016), and the weights are then smoothed.
A sum of terms has no one effect a row, so there all effects are integrated out together: see `cavities`.
"""

from dataclasses import dataclass

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.checks import dispatch
from isopleth.checks.budget import num_replicates, scored_rows
from isopleth.checks.pareto import MOST_RELIABLE_SHAPE, plain_log_weights, reliable_shape, smooth_log_weights
from isopleth.checks.predictive import Scorer
from isopleth.checks.scores import RowScores, summarise_scores
from isopleth.model.model import Model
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
    fitted, chunks, of_method, has_few_draws = dispatch.left_out(posterior, model, rows)
    judged = "" if has_few_draws else ", and the Pareto shape of the weights says how well that worked"
    approximations = [
        f"Draws are reweighted in place of refitting{judged}.",
        f"All but the log score come from {num_replicates(len(rows)):,} seeded predictive draws a row.",
    ]
    if len(rows) < len(dataset.response):
        approximations.append(f"A seeded random {len(rows):,} of the {len(dataset.response):,} rows are scored.")

    reweight = plain_log_weights if has_few_draws else smooth_log_weights
    score = Scorer(fitted, reweight, num_replicates(len(rows)), np.random.default_rng(0))
    done, parts, shapes = zip(*((part, *score(part, predictors)) for part, predictors in chunks), strict=True)
    order = np.argsort(np.concatenate(done))
    scores = RowScores(*(column[order] for column in RowScores.joined(parts)))
    pareto_k = np.concatenate(shapes)[order]
    summary = LeaveOneOut(
        **dict(summarise_scores(scores)),
        total_rows=len(dataset.response),
        draws=len(fitted.draws),
        pareto_k=_diagnose(pareto_k, len(fitted.draws), is_estimated=not has_few_draws),
        approximations=[*approximations, *of_method],
    )
    return LeftOut(rows, scores, pareto_k, summary)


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
