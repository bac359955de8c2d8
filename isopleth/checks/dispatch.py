"""Which method predicts the rows that a check withholds. No other module of the checks asks what kind a field is.

Each choice has a method that serves any model. Some lone fields have one of their own, which is quicker or steadier.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Integers
from isopleth.checks.areal import areal_effects
from isopleth.checks.budget import thinned_draws
from isopleth.checks.cavities import Cavities
from isopleth.checks.gp import SitesLeftOut
from isopleth.checks.likelihood import Likelihood, in_chunks
from isopleth.checks.predictive import RowPredictors
from isopleth.checks.site_effects import SiteEffects, as_drawn, row_predictors, without_nuggets, worth_integrating
from isopleth.model.model import Model
from isopleth.model.terms.areal import ArealField, PointField
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from isopleth.model.terms.gp import GaussianProcess
from isopleth.posterior import Posterior
from isopleth.prediction.predictor import Predictor, Quantity


class Withheld(NamedTuple):
    """Some rows, each with the distribution of its linear predictor when its own response is not known.

    Attributes:
        likelihood: That of the rows, under the draws that the predictors go with.
        chunks: A few of the rows at a time, with their predictors.
        approximations: In words, what the method takes in place of the exact distribution.
        has_few_draws: Whether each draw is so dear that too few are taken to fit a Pareto tail to their weights.
    """

    likelihood: Likelihood
    chunks: Iterator[tuple[Integers, RowPredictors]]
    approximations: tuple[str, ...] = ()
    has_few_draws: bool = False


def left_out(posterior: Posterior, model: Model, rows: Integers) -> Withheld:
    """For leave-one-out: each of the fit's own ``rows``, given all the others."""
    match model.lone_field:
        case DisaggregatedProcess() as field:
            fitted = Likelihood(model, thinned_draws(posterior, len(rows)))
            effects_of = partial(without_nuggets, fitted, field.num_regions)
            return _given_other_sites(fitted, rows, effects_of, "Only each region's nugget is integrated out.")
        case GaussianProcess() as field:
            others = SitesLeftOut(posterior, model, field.structure, len(rows))
            if others.from_data:
                return Withheld(others.likelihood, others.given_the_data(rows), (others.approximation,))
            return _given_other_sites(others.likelihood, rows, others.effects, others.approximation)
        case ArealField() | PointField() as field:
            fitted = Likelihood(model, thinned_draws(posterior, len(rows)))
            return _given_other_sites(fitted, rows, partial(areal_effects, fitted, field.structure))
        case _:
            cavities = Cavities(posterior, model)
            return Withheld(cavities.likelihood, cavities.of(rows), (cavities.approximation,), has_few_draws=True)


def held_out(posterior: Posterior, model: Model, rows: Integers, total_rows: int) -> Withheld:
    """For a refit: ``rows`` of the model's dataset that the posterior has not seen, out of ``total_rows`` such."""
    predictor = Predictor(posterior)
    match predictor.model.lone_field:
        case ArealField() as field:
            # Integrating each effect out, given its neighbours' draws, is steadier than averaging over its own.
            draws = thinned_draws(posterior, total_rows)
            fitted, scored = Likelihood(predictor.model, draws), Likelihood(model, draws)
            effects = areal_effects(fitted, field.structure, np.unique(model.dataset.site[rows]))
            return Withheld(scored, row_predictors(fitted, scored, rows, effects))
        case _:
            return Withheld(Likelihood(model, predictor.draws), _as_predicted(predictor, model, rows))


def _given_other_sites(
    fitted: Likelihood, rows: Integers, effects_of: Callable[[Integers], SiteEffects], *approximations: str
) -> Withheld:
    """``effects_of`` gives some sites' effects given the rest. A row's own is integrated out where that is worth it."""
    integrated = worth_integrating(fitted, rows)
    chunks = as_drawn(fitted, rows[~integrated])
    if len(sites := np.unique(fitted.dataset.site[rows[integrated]])):
        chunks = chain(chunks, row_predictors(fitted, fitted, rows[integrated], effects_of(sites)))
    if not integrated.all():
        approximations += (
            f"For {np.count_nonzero(~integrated):,} rows that share a site with many others, the site's effect "
            "is reweighted and not integrated out.",
        )
    return Withheld(fitted, chunks, approximations)


def _as_predicted(predictor: Predictor, model: Model, rows: Integers) -> Iterator[tuple[Integers, RowPredictors]]:
    for part in in_chunks(rows, len(predictor.draws)):
        mixture = predictor.mixture(model.dataset.points[part], Quantity("observation"))
        sd = np.zeros_like(mixture.means) if mixture.variances is None else np.sqrt(mixture.variances)
        yield part, RowPredictors(mixture.means, sd)
