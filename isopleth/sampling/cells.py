"""Rows whose support is a sum over cells. A region's log rate is g = log Σ share · exp(contrast · β + S).

The stand-in takes g as linear in the coefficients and in the field. Large counts fix a region's predictor far more
closely than any line could follow g, so the region's nugget takes up the bend, as far as the data outweigh its prior.
That is a shear, whose determinant is 1.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from isopleth.algebra.lanes import LANES
from isopleth.algebra.products import SharedMatrix
from isopleth.arrays import Floats
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from isopleth.sampling.chains import Conditioned, Draw, Expansion
from isopleth.sampling.job import Job
from isopleth.sampling.target import LatentGaussian


class SumOverCells(LatentGaussian):
    def __init__(self, job: Job, term: DisaggregatedProcess) -> None:
        self._term, self._basis = term, job.basis
        super().__init__(job)

    def adapt(self, expansion: Expansion, draws: list[Draw], shortfall: float) -> bool:
        self._use_tangent([draw.effects for draw in draws])
        return super().adapt(expansion, draws, shortfall)

    def stored(self, draw: Draw) -> Floats:
        u, (field, *nugget) = draw.effects, self.effects.components
        nuggets = u[nugget[0].span] if nugget else np.zeros((self._term.num_regions, LANES))
        wholes = np.log(self._by_region @ self._rates(u)) + nuggets
        return np.concatenate([u[: field.span.start], wholes, nuggets, u[field.span]])

    def _lay_out(self) -> None:
        term, cells, count = self._term, self._term.cells, len(self._term.cells.region)
        self._region, self._log_share = (
            self.effects.points.region,
            np.log(cells.share) + term.contrasts @ self._basis.origin,
        )
        self._in_cells = sparse.hstack(
            [term.contrasts @ self._basis.axes, term.knots.interpolation(*term.corners)], "csr"
        )
        self._in_cells.resize(count, self.effects.size)
        self._sums = sparse.csr_array((np.ones(count), (cells.region, np.arange(count))))
        self._by_region, self._to_cells = SharedMatrix(self._sums), SharedMatrix(self._in_cells)
        self._from_cells = SharedMatrix(self._in_cells.T)
        self._use_tangent([np.zeros((self.effects.size, LANES))])

    def _rates(self, u: Floats) -> Floats:
        logs = self._to_cells @ u
        return np.exp(np.add(logs, self._log_share[:, None], out=logs), out=logs)

    def _use_tangent(self, draws: list[Floats]) -> None:
        """The mean of the tangents at some draws, placed so that its mean error over them is zero."""
        effects, rates = self.effects, np.hstack([self._rates(u) for u in draws])
        sums = self._sums @ rates
        shares = (rates / sums[self._term.cells.region]).mean(axis=1)
        tangent = (self._sums @ sparse.diags_array(shares) @ self._in_cells).tocsr()[self._region]
        self._level = (np.log(sums[self._region]) - tangent @ np.hstack(draws)).mean(axis=1, keepdims=True)
        self._tangent, self._tangent_transposed = SharedMatrix(tangent), SharedMatrix(tangent.T)
        field, *nugget = (sparse.eye_array(one.part.size, format="csr") for one in effects.components)
        own = [sparse.csr_array((len(self._region), field.shape[1])), *(one[self._region] for one in nugget)]
        self._use_design(effects.with_designs(own) + tangent)

    def _stand_in(self, expansion: Expansion, own: Floats) -> tuple[Floats, Floats]:
        weights, pulls = super()._stand_in(expansion, own)
        return weights, pulls - weights * self._level

    def _for_predictors(self, own: Floats, weights: Floats, prior: Floats) -> Floats:
        """The share of each pool's bend that its nugget takes up, and then the family's parameters."""
        strength = weights * sum(prior[one.rows.variance] for one in self.effects.components[1:])
        return np.vstack([strength / (1 + strength), own])

    def _predict(self, given: Conditioned, noise: Floats) -> tuple[Floats, Floats, Callable[[Floats, Floats], Floats]]:
        count, nuggets = len(self._region), [one.span.start + self._region for one in self.effects.components[1:]]
        u, predictors, along_tangent = super()._predict(given._replace(own=given.own[count:]), noise)
        rates, taken = self._rates(u), given.own[:count]
        sums = self._by_region @ rates
        bend = np.log(sums[self._region]) - self._tangent @ u - self._level
        predictors[:count] += self._level + (1 - taken) * bend
        for rows in nuggets:
            u[rows] -= taken * bend

        def pull_back(slopes: Floats, of_effects: Floats) -> Floats:
            of_bend = (1 - taken) * slopes[:count] - taken * sum(of_effects[rows] for rows in nuggets)
            by_region = np.zeros(sums.shape)
            by_region[self._region] = of_bend
            of_cells = (by_region / sums).take(self._term.cells.region, axis=0) * rates
            return along_tangent(slopes, of_effects) + self._from_cells @ of_cells - self._tangent_transposed @ of_bend

        return u, predictors, pull_back
