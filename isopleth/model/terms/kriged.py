"""The conditional of a `gp`: its draws at the sites, kriged to new places and carried on to new times."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Points
from isopleth.mixture import Mixture
from isopleth.model.kriging.errors import joint_errors
from isopleth.model.kriging.field import KrigedField, Kriging
from isopleth.model.kriging.neighbours import NeighbourKriging, error_correlation
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.areal import nugget_variance
from isopleth.model.structures.gp import ExactGp
from isopleth.model.terms.base import Conditional, JointErrors, Term

# The correlation of errors at two times changes little from draw to draw.
CORRELATION_GROUPS = 2
TIMES_KEPT = 4


class Kriged(Conditional):
    """From the whole effects at every node."""

    def __init__(
        self, term: Term, draws: PosteriorSample, structure: ExactGp, nodes_at: Callable[[Points], Floats]
    ) -> None:
        super().__init__(term, draws)
        last = np.arange(term.size - term.num_sites, term.size)
        self.field = KrigedField(term.name, structure, draws, last, with_nugget=not term.stores_structured)
        self._nodes_at, self.approximation, self.is_quick = nodes_at, self.field.approximation, self.field.is_quick
        self.fineness = self.field.grouping.fineness

    @property
    def averaged_variance(self) -> Floats | float:
        return nugget_variance(self.values)

    def at(self, points: Points, *, nugget: bool = False, observed: bool = False) -> Mixture:
        means, variances = self._smooth(points)
        if nugget and np.any(self.averaged_variance):
            variances += self.averaged_variance
            site, step = self.term.sites(points), self.term.steps(points)
            indices = step * self.term.num_sites + site
            if (own := (site < self.term.num_sites) & (indices < self.term.size)).any():
                means[own], variances[own] = self._whole(indices[own])
        return Mixture(means, variances)

    def shared_variance(self, points: Points, now: Mixture, before: Mixture, *, nugget: bool = False) -> Floats | float:
        assert points.earlier is not None and now.variances is not None and before.variances is not None
        if not self.term.varies_in_time:
            return now.variances
        field, ends = self.field, (points, points.earlier)
        groups = field.covariances.representatives(min(len(field.kriging.groups), CORRELATION_GROUPS))
        alike = error_correlation(field.nearest, field.nodes, groups, *map(self._nodes_at, ends))
        first, second = (self._smooth(end)[1] for end in ends) if nugget else (now.variances, before.variances)
        shared = field.restored(field.scaled(alike, np.ones(len(self.draws)))) * np.sqrt(first * second)
        return shared * ((now.variances > 0) & (before.variances > 0))

    def joint_errors(self, points: Points, area: Integers, weight: Floats, rng: np.random.Generator) -> JointErrors:
        errors, knot = joint_errors(self.field, self._nodes_at(points), area, weight, rng)
        return lambda rows: self.field.restored(errors[knot[rows]])

    def _smooth(self, points: Points) -> tuple[Floats, Floats]:
        means, shares = self.field.kriging(self._nodes_at(points))
        return self.field.restored(means), self.field.restored(self.field.scaled(shares))

    def _whole(self, indices: Integers) -> tuple[Floats, Floats | float]:
        """Field plus nugget at some of the term's own nodes."""
        if self.draws.has_effects:
            return self.draws.effects(self.term.name, indices), 0.0
        field = self.field
        assert isinstance(field.kriging, NeighbourKriging)
        means, shares = field.kriging(field.nodes[indices], with_nugget=True)
        # The shares are of the field's variance, which may be zero; the nugget's is not.
        nugget = nugget_variance(field.draws.values(self.term.name))
        variances = field.scaled(shares / field.kriging.groups.nugget.clip(1e-300), nugget)
        return field.restored(means), field.restored(variances)


class KrigedByTime(Kriged):
    """From a grid of sites and times, whose covariance is a product, so that a time needs only its own effects.

    A place is its kriged value plus an error that follows the same process. Past the axis, both run on by its law.
    """

    def __init__(
        self, term: Term, draws: PosteriorSample, structure: ExactGp, nodes_at: Callable[[Points], Floats]
    ) -> None:
        super().__init__(term, draws, structure, nodes_at)
        assert term.process is not None
        self._process, self._kriging_at = term.process, lru_cache(TIMES_KEPT)(self._kriging)

    def shared_variance(self, points: Points, now: Mixture, before: Mixture, *, nugget: bool = False) -> Floats:
        assert points.earlier is not None and now.variances is not None and before.variances is not None
        shared = self._covariance(self.field.kriging(self._nodes_at(points))[1], points.time, points.earlier.time)
        return shared * ((now.variances > 0) & (before.variances > 0))

    def joint_errors(self, points: Points, area: Integers, weight: Floats, rng: np.random.Generator) -> JointErrors:
        between_sites = super().joint_errors(points, area, weight, rng)
        if (ahead := self._ahead(points.time[:1, None])) == 0:
            return between_sites
        # What is new is a whole field, at the sites as between them, and what is carried on is an error of kriging.
        errors, knot = joint_errors(self.field, self._nodes_at(points), area, weight, rng, of_prior=True)
        fresh = self.values["sd"] ** 2 * self._process.innovation(self.values, ahead, ahead)

        def combined(rows: slice) -> Floats:
            share = (fresh / np.maximum(self._smooth(points[rows])[1], 1e-300)).clip(max=1)
            return np.sqrt(share) * self.field.restored(errors[knot[rows]]) + np.sqrt(1 - share) * between_sites(rows)

        return combined

    def _smooth(self, points: Points) -> tuple[Floats, Floats]:
        nodes, ahead = self._nodes_at(points), self._ahead(points.time)
        means, shares = (
            np.empty((len(points), len(self.draws))),
            np.empty((len(points), len(self.field.kriging.groups))),
        )
        for step in np.unique(points.time - ahead).tolist():
            rows = points.time - ahead == step
            means[rows], shares[rows] = self._kriging_at(step)(nodes[rows])
        means = self.field.restored(means)
        if (later := ahead > 0).any():
            means[later] *= sum(self._process.carried(self.values, ahead[later, None]))
        return means, self._covariance(shares, points.time, points.time)

    def _covariance(self, shares: Floats, first: Integers, second: Integers) -> Floats:
        """Of a place's errors at two steps s and t, shape ``(num_places, num_draws)``.

        It is v × between(s, t) + (sd² − v) × innovation(s, t), where v is the kriging variance in space. The second
        term is the part that the sites would explain, and is zero unless both steps are forecasts.
        """
        left, steps = self.field.restored(self.field.scaled(shares)), (first[:, None], second[:, None])
        covariance = left * self._process.between(self.values, *steps)
        if (self._ahead(np.minimum(first, second)) > 0).any():
            fresh = self._process.innovation(self.values, *map(self._ahead, steps))
            covariance += (self.values["sd"] ** 2 - left).clip(min=0) * fresh
        return covariance

    def _ahead(self, step: Integers) -> Integers:
        return np.maximum(step - (self._process.size - 1), 0)

    def _kriging(self, step: int) -> Kriging:
        count = self.term.num_sites
        return self.field.kriging.given(self.field.effects(np.arange(step * count, (step + 1) * count)))
