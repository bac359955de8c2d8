"""Rows scored against their predictive distributions, with each one's own site effect integrated out.

In each draw a row's linear predictor is ``mean + sd × z``, where z is standard normal before the data at that site
are seen. Other rows that move with z are coupled to it, and their likelihood tilts z.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from isopleth.arrays import Floats, Integers
from isopleth.checks.likelihood import Likelihood
from isopleth.checks.quadrature import Integral, integrate
from isopleth.checks.scores import RowScores, score_rows


class CoupledRows(NamedTuple):
    """Fitted rows, each with predictor ``mean + sd × z[owner]``; ``owner`` is sorted."""

    likelihood: Likelihood
    rows: Integers
    owner: Integers
    mean: Floats
    sd: Floats


class RowPredictors(NamedTuple):
    """The predictors of some rows, shape ``(num_rows, num_draws)``; ``start`` is a likely z given all the data."""

    mean: Floats
    sd: Floats
    start: Floats | float = 0.0
    coupled: CoupledRows | None = None


class Scorer(NamedTuple):
    """Scores rows of one dataset; ``reweight`` is for draws that have seen them, and gives weights and shapes."""

    likelihood: Likelihood
    reweight: Callable[[Floats], tuple[Floats, Floats]] | None
    num_replicates: int
    rng: np.random.Generator

    def __call__(self, rows: Integers, predictors: RowPredictors) -> tuple[RowScores, Floats]:
        """The rows' scores, and the Pareto shapes of their weights."""
        without, log_density = self._integrate(rows, predictors)
        if self.reweight is not None:
            log_weights, shape = self.reweight(-log_density)
        else:
            log_weights, shape = np.full_like(log_density, -np.log(log_density.shape[1])), np.zeros(len(rows))
        mean, sd = predictors.mean + predictors.sd * without.mean, predictors.sd * without.sd
        replicates = self._replicates(rows, np.exp(log_weights), mean, sd)
        log_score = logsumexp(log_weights + log_density, axis=1)
        dataset = self.likelihood.dataset
        return score_rows(dataset.response[rows], log_score, replicates, dataset.limits[rows]), shape

    def _integrate(self, rows: Integers, predictors: RowPredictors) -> tuple[Integral, Floats]:
        """The distribution of z without each row, and the row's log density under it; ``(num_rows, num_draws)``.

        With φ the standard normal density, c the likelihood of the coupled rows and p the row's own, that density is
        ∫ φ(z) c(z) p(z) dz / ∫ φ(z) c(z) dz.
        """
        mean, sd, start, coupled = predictors
        own, zeros = self.likelihood.of(rows), np.zeros_like(mean)
        if not sd.any():
            return Integral(zeros, zeros, zeros), own(mean)
        if coupled is None:
            return Integral(zeros, zeros, zeros + 1), integrate(lambda z: own(mean + sd * z), zeros + start).log_value

        others = coupled.likelihood.of(coupled.rows)
        owners, firsts = np.unique(coupled.owner, return_index=True)

        def tilt(z: Floats) -> Floats:
            total = np.zeros_like(z)
            total[owners] = np.add.reduceat(others(coupled.mean + coupled.sd * z[coupled.owner]), firsts)
            return total

        without = integrate(tilt, zeros + start)
        whole = integrate(lambda z: tilt(z) + own(mean + sd * z), zeros + start)
        return without, whole.log_value - without.log_value

    def _replicates(self, rows: Integers, weights: Floats, mean: Floats, sd: Floats) -> Floats:
        """New responses from the weighted mixture of normal predictors, stratified to keep the noise down."""
        shares = (np.arange(self.num_replicates) + 0.5) / self.num_replicates
        draw = np.array([np.searchsorted(row, shares * row[-1]) for row in weights.cumsum(axis=1)])
        z = self.rng.permutation(ndtri(shares))
        eta = np.take_along_axis(mean, draw, axis=1) + np.take_along_axis(sd, draw, axis=1) * z
        return self.likelihood.replicate(rows, eta, draw, self.rng)
