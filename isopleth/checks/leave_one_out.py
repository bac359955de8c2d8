"""Each row predicted from all the others, without refitting.

Importance weights of 1/p(y | draw) fail where a row decides its own site's effect. So that effect is first integrated
out against its distribution given everything else (Vehtari and others, 2016), and the weights are then smoothed.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.checks.areal import areal_effects
from isopleth.checks.budget import num_replicates, scored_rows, thinned_draws
from isopleth.checks.likelihood import Likelihood
from isopleth.checks.pareto import reliable_shape
from isopleth.checks.predictive import Scorer
from isopleth.checks.scores import RowScores, summarise_scores
from isopleth.checks.site_effects import as_drawn, conditionals, worth_integrating
from isopleth.checks.smooth import SmoothField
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
    dataset = posterior.dataset
    rows = scored_rows(posterior.model, dataset) if rows is None else rows
    approximations = [
        "Draws are reweighted in place of refitting; pareto_k says how well that worked.",
        f"All but the log score come from {num_replicates(len(rows)):,} seeded predictive draws a row.",
    ]
    if len(rows) < len(dataset.response):
        approximations.append(f"A seeded random {len(rows):,} of the {len(dataset.response):,} rows are scored.")

    smooth = SmoothField(posterior, len(rows)) if posterior.model.field.type == "gp" else None
    fitted = smooth.likelihood if smooth else Likelihood(dataset, thinned_draws(posterior, len(rows)))
    if smooth:
        approximations.append(smooth.approximation)
    if smooth and smooth.from_data:
        chunks = smooth.gaussian_conditionals(rows)
    else:
        integrated = worth_integrating(fitted, rows)
        chunks = as_drawn(fitted, rows[~integrated])
        if len(sites := np.unique(dataset.site[rows[integrated]])):
            effects = smooth.effects(sites) if smooth else areal_effects(fitted, sites)
            chunks = chain(chunks, conditionals(fitted, fitted, rows[integrated], effects))
        if not integrated.all():
            approximations.append(
                f"For {np.count_nonzero(~integrated):,} rows that share a site with many others, the site's effect "
                "is reweighted and not integrated out."
            )

    score = Scorer(fitted, True, num_replicates(len(rows)), np.random.default_rng(0))
    done, parts, shapes = zip(*((part, *score(part, conditional)) for part, conditional in chunks), strict=True)
    order = np.argsort(np.concatenate(done))
    scores = RowScores(*(column[order] for column in RowScores.joined(parts)))
    pareto_k = np.concatenate(shapes)[order]
    summary = LeaveOneOut(
        **dict(summarise_scores(scores)),
        total_rows=len(dataset.response),
        draws=len(fitted.draws),
        pareto_k=_diagnose(pareto_k, len(fitted.draws)),
        approximations=approximations,
    )
    return LeftOut(rows, scores, pareto_k, summary)


def _diagnose(pareto_k: Floats, num_draws: int) -> ParetoDiagnostic:
    threshold = reliable_shape(num_draws)
    return ParetoDiagnostic(
        max=None if np.isnan(pareto_k).any() else pareto_k.max(),
        threshold=threshold,
        rows_above=int(np.count_nonzero(~(pareto_k <= threshold))),
    )
