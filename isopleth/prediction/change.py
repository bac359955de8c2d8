"""The change at a place from one time to another, from the same draws."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.mixture import Mixture
from isopleth.model.families.base import IDENTITY, Family, Link
from isopleth.model.parameters import Values
from isopleth.prediction.observation import REPLICATES, simulate_observations
from isopleth.prediction.summaries import Question, Statistics, inverse, repeated, scores, summarise, summarise_draws

# What the draws leave unknown is filled in about this many times over all of them.
FILLED_IN = 4_096


class Pair(NamedTuple):
    """The linear predictor at places at two times, and the covariance of the two in each draw."""

    now: Mixture
    before: Mixture
    shared: Floats | float

    @property
    def is_known(self) -> bool:
        return self.now.variances is None and self.before.variances is None

    def filled_in(self, count: int) -> tuple[Floats, Floats, Integers]:
        """Values at both times, about ``count`` a place, and the draw of each. Every place gets the same scores.

        With variances v and u, covariance c and independent normal scores z₁ and z₂, the errors are √v z₁ now, and
        (c/√v) z₁ + √(u − c²/v) z₂ before.
        """
        draw = repeated(self.now.means.shape[1], count)
        first, second = scores(len(draw), 2)
        now, before = (np.zeros(end.means.shape) if end.variances is None else end.variances for end in self[:2])
        along = np.divide(self.shared, np.sqrt(now), out=np.zeros_like(now), where=now > 0)
        across = np.sqrt(np.maximum(before - along**2, 0))
        earlier = self.before.means[:, draw] + along[:, draw] * first + across[:, draw] * second
        return self.now.means[:, draw] + np.sqrt(now)[:, draw] * first, earlier, draw


def summarise_change(pair: Pair, link: Link, question: Question, factor: Floats | None) -> Statistics:
    """Of the inverse link times any ``factor``, now less before."""
    if link.name == "identity" and not pair.is_known:
        variances = sum(end.variances for end in pair[:2] if end.variances is not None) - 2 * pair.shared
        return summarise(Mixture(pair.now.means - pair.before.means, np.maximum(variances, 0)), IDENTITY, question)
    now, before, draw = pair.filled_in(1 if pair.is_known else FILLED_IN)
    change = inverse(link, now) - inverse(link, before)
    return summarise_draws(change if factor is None else change * factor[draw], question)


def summarise_observed_change(
    pair: Pair, family: Family, own: Values, sizes: tuple[Floats, Floats], question: Question
) -> Statistics:
    """Of a new observation now less a new one before."""
    *predictors, draw = pair.filled_in(REPLICATES)
    own = {name: values[draw] for name, values in own.items()}
    now, before = (simulate_observations(predictors[end], family, own, sizes[end], seed=end) for end in (0, 1))
    return summarise_draws(now - before, question)
