"""Rows whose support is a sum over cells. A region's log rate is g = log Σ share · exp(contrast · β + S).

The stand-in takes g as linear in the coefficients and in the field, and large counts fix a region's predictor far more
closely than any line could follow g. So the draw is corrected for the bend by two shears, whose determinants are 1.
The field first moves along a few fixed directions, by the bend that it has apart from those. The region's nugget then
takes up what is left, as far as the data outweigh its prior.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from isopleth.algebra.exponential_sums import ExponentialSums
from isopleth.algebra.lanes import LANES
from isopleth.algebra.products import SharedMatrix
from isopleth.arrays import Floats
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from isopleth.sampling.chains import Conditioned, Draw, Expansion
from isopleth.sampling.job import Job
from isopleth.sampling.target import LatentGaussian

# A field cannot part regions that share their knots, so directions with under this share of the effect go unused.
LEAST_EFFECT = 0.01


class Response(NamedTuple):
    """How the field follows a change in the regions' data, at the usual parameters.

    Attributes:
        directions: D, with a row a knot and a column a pool.
        effects: What D does to the linear part of each pool's g.
        measure: E, which says how far a field lies along each direction: DED = D.
        usual: The field's posterior mean, as a column.
    """

    directions: Floats
    effects: Floats
    measure: Floats
    usual: Floats


class SumOverCells(LatentGaussian):
    _response: Response | None

    def __init__(self, job: Job, term: DisaggregatedProcess) -> None:
        self._term, self._basis = term, job.basis
        super().__init__(job)

    def adapt(self, expansion: Expansion, draws: list[Draw], shortfall: float) -> bool:
        self._use_tangent([draw.effects for draw in draws])
        super().adapt(expansion, draws, shortfall)
        self._response = self._response_at(expansion)
        return True

    def stored(self, draw: Draw) -> Floats:
        u, (field, *nugget) = draw.effects, self.effects.components
        nuggets = u[nugget[0].span] if nugget else np.zeros((self._term.num_regions, LANES))
        wholes = np.log(self._rates(u)[1]) + nuggets
        return np.concatenate([u[: field.span.start], wholes, nuggets, u[field.span]])

    def _lay_out(self) -> None:
        term, cells, count = self._term, self._term.cells, len(self._term.cells.region)
        self._region, log_share = self.effects.points.region, np.log(cells.share) + term.contrasts @ self._basis.origin
        self._in_cells = sparse.hstack(
            [term.contrasts @ self._basis.axes, term.knots.interpolation(*term.corners)], "csr"
        )
        self._in_cells.resize(count, self.effects.size)
        self._sums = sparse.csr_array((np.ones(count), (cells.region, np.arange(count))))
        self._rates = ExponentialSums(self._in_cells, log_share, cells.region)
        self._field, self._response = self.effects.components[0].span, None
        self._use_tangent([np.zeros((self.effects.size, LANES))])

    def _use_tangent(self, draws: list[Floats]) -> None:
        """The mean of the tangents at some draws, placed so that its mean error over them is zero."""
        effects, rates = self.effects, np.hstack([self._rates(u)[0] for u in draws])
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

    def _response_at(self, expansion: Expansion) -> Response:
        values, design = self._values_at(expansion), self.effects.design
        factor = self.conditioner(expansion)(values).factor
        pulls = design.T.toarray() * self._stand_in(expansion, self.likelihood.own(values))[0][:, 0]
        batches = np.split(
            np.pad(pulls, [(0, 0), (0, -pulls.shape[1] % LANES)]), range(LANES, pulls.shape[1], LANES), 1
        )
        solved = np.hstack([self.factoring.solve(factor, np.ascontiguousarray(batch)) for batch in batches])
        directions, seen = np.nan_to_num(solved[self._field, : pulls.shape[1]]), design[:, self._field]
        measure = np.linalg.pinv(seen @ directions, LEAST_EFFECT) @ seen
        directions = directions @ (measure @ directions)
        return Response(directions, seen @ directions, measure, expansion.effects[self._field, None])

    def _bend(self, u: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Each pool's g less its line, and the means to turn a gradient in that into one in u."""
        rates, sums = self._rates(u)

        def pull_back(of_bend: Floats) -> Floats:
            by_region = np.zeros(sums.shape)
            by_region[self._region] = of_bend
            return self._rates.gradient(rates, by_region / sums) - self._tangent_transposed @ of_bend

        return np.log(sums[self._region]) - self._tangent @ u - self._level, pull_back

    def _predict(self, given: Conditioned, noise: Floats) -> tuple[Floats, Floats, Callable[[Floats, Floats], Floats]]:
        count, nuggets = len(self._region), [one.span.start + self._region for one in self.effects.components[1:]]
        u, predictors, along_tangent = super()._predict(given._replace(own=given.own[count:]), noise)
        field, response, taken, left = self._field, self._response, given.own[:count], np.zeros((count, LANES))
        if response is not None:
            apart = u.copy()
            apart[field] -= response.directions @ (response.measure @ (u[field] - response.usual))
            expected, through_expected = self._bend(apart)
            u[field] -= response.directions @ expected
            left -= response.effects @ expected
        bend, through_bend = self._bend(u)
        left += bend
        predictors[:count] += self._level + (1 - taken) * left
        for rows in nuggets:
            u[rows] -= taken * left

        def pull_back(slopes: Floats, of_effects: Floats) -> Floats:
            of_left = (1 - taken) * slopes[:count] - taken * sum(of_effects[rows] for rows in nuggets)
            gradient = of_effects + through_bend(of_left)
            if response is not None:
                of_apart = through_expected(-response.directions.T @ gradient[field] - response.effects.T @ of_left)
                of_apart[field] -= response.measure.T @ (response.directions.T @ of_apart[field])
                gradient += of_apart
            return along_tangent(slopes, gradient)

        return u, predictors, pull_back
