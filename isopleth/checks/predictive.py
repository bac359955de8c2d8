"""Rows scored against their predictive distributions, with each one's own site effect integrated out.

In each draw a row's linear predictor is ``mean + sd × z``, where z is standard normal before the data at that site
are seen. Other rows that move with z are its companions, and their likelihood tilts z.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from isopleth.arrays import Floats, Integers
from isopleth.checks.likelihood import Likelihood
from isopleth.checks.pareto import smooth_log_weights
from isopleth.checks.quadrature import Integral, integrate
from isopleth.checks.scores import RowScores, score_rows


class Companions(NamedTuple):
    """Fitted rows, each with predictor ``mean + sd × z[owner]``; ``owner`` is sorted."""

    likelihood: Likelihood
    rows: Integers
    owner: Integers
    mean: Floats
    sd: Floats


class Conditional(NamedTuple):
    """The predictors of some rows, shape ``(num_rows, num_draws)``; ``start`` is a likely z given all the data."""

    mean: Floats
    sd: Floats
    start: Floats | float = 0.0
    companions: Companions | None = None


class Scorer(NamedTuple):
    """Scores rows of one dataset; ``in_fit`` says that the draws have seen them, and have to be reweighted."""

    likelihood: Likelihood
    in_fit: bool
    num_replicates: int
    rng: np.random.Generator

    def __call__(self, rows: Integers, conditional: Conditional) -> tuple[RowScores, Floats]:
        """The rows' scores, and the Pareto shapes of their weights."""
        without, log_density = self._integrate(rows, conditional)
        if self.in_fit:
            log_weights, shape = smooth_log_weights(-log_density)
        else:
            log_weights, shape = np.full_like(log_density, -np.log(log_density.shape[1])), np.zeros(len(rows))
        mean, sd = conditional.mean + conditional.sd * without.mean, conditional.sd * without.sd
        replicates = self._replicates(rows, np.exp(log_weights), mean, sd)
        log_score = logsumexp(log_weights + log_density, axis=1)
        observed = self.likelihood.dataset.response[rows]
        return score_rows(observed, log_score, replicates, self.likelihood.model.censored_below), shape

    def _integrate(self, rows: Integers, conditional: Conditional) -> tuple[Integral, Floats]:
        """The distribution of z without each row, and the row's log density under it."""
        mean, sd, start, companions = conditional
        own, zeros = self.likelihood.of(rows), np.zeros_like(mean)
        if not sd.any():
            return Integral(zeros, zeros, zeros), own(mean)
        if companions is None:
            return Integral(zeros, zeros, zeros + 1), integrate(lambda z: own(mean + sd * z), zeros + start).log_value

        others = companions.likelihood.of(companions.rows)
        owners, firsts = np.unique(companions.owner, return_index=True)

        def tilt(z: Floats) -> Floats:
            total = np.zeros_like(z)
            total[owners] = np.add.reduceat(others(companions.mean + companions.sd * z[companions.owner]), firsts)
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
