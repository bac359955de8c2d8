"""The conditional of a term whose every site has its own draws: those, carried on in time, or else the prior."""

from functools import cached_property

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Points
from isopleth.mixture import Mixture
from isopleth.model.terms.base import Conditional, JointErrors, Part

# Joint forecasts of a field whose shape is uncertain are drawn under this many of its shapes.
SHAPE_GROUPS = 4


class Tabulated(Conditional):
    def at(self, points: Points, *, nugget: bool = False, observed: bool = False) -> Mixture:
        site, step = self._sites(points, observed), self.term.steps(points)
        is_seen, ahead = (site >= 0) & (site < self.term.num_sites), self._ahead(step)
        means = self.draws.effects(self.term.name, is_seen * ((step - ahead) * self.term.num_sites + site))
        if is_seen.all() and not ahead.any():
            return Mixture(means)
        means[~is_seen] = 0
        if (later := is_seen & (ahead > 0)).any():
            means[later] = self._carried(site[later], ahead[later, None])
        return Mixture(means, self._covariance(site, step, step))

    def shared_variance(self, points: Points, now: Mixture, before: Mixture, *, nugget: bool = False) -> Floats | float:
        if now.variances is None or before.variances is None:
            return 0.0
        earlier, site = points.earlier, self._sites(points, False)
        assert earlier is not None
        shared = self._covariance(site, self.term.steps(points), self.term.steps(earlier))
        return shared * (site == self._sites(earlier, False))[:, None]

    def joint_errors(
        self, points: Points, area: Integers, weight: Floats, rng: np.random.Generator
    ) -> JointErrors | None:
        sites, position = np.unique(self.term.sites(points), return_inverse=True)
        is_seen = (sites >= 0) & (sites < self.term.num_sites)
        errors = np.zeros((len(sites), len(self.draws)))
        errors[~is_seen] = rng.normal(size=(np.count_nonzero(~is_seen), len(self.draws)))
        if ahead := int(self._ahead(self.term.steps(points)).max()):
            total = np.zeros_like(errors[is_seen])
            for part, variances in zip(self.term.parts, self._variances, strict=True):
                assert part.process is not None
                size = part.variance(self.values) * part.process.innovation(self.values, *np.array([ahead] * 2))
                errors[is_seen] += np.sqrt(size) * self._fields(part, rng)[sites[is_seen]]
                total += size * variances[sites[is_seen]]
            errors[is_seen] /= np.sqrt(np.maximum(total, 1e-300))
        return lambda rows: errors[position[rows]]

    def _sites(self, points: Points, observed: bool) -> Integers:
        """A new observation belongs to some level, even where its place names none."""
        site = self.term.sites(points)
        return np.where(site < 0, self.term.num_sites, site) if observed else site

    def _ahead(self, step: Integers) -> Integers:
        return np.maximum(step - (self.term.size // self.term.num_sites - 1), 0)

    def _carried(self, site: Integers, ahead: Integers) -> Floats:
        term, means = self.term, np.zeros((len(site), len(self.draws)))
        for number, part in enumerate(term.parts):
            assert part.process is not None
            for back, weight in enumerate(part.process.carried(self.values, ahead), start=1):
                indices = term.size - back * term.num_sites + site
                structured = self.draws.effects(term.name, indices, structured=True)
                means += weight * (self.draws.effects(term.name, indices) - structured if number else structured)
        return means

    def _covariance(self, site: Integers, first: Integers, second: Integers) -> Floats:
        """Of what the draws leave unknown at each site, at two steps."""
        total, is_new = np.zeros((len(site), len(self.draws))), site >= self.term.num_sites
        later = (site >= 0) & ~is_new & (self._ahead(np.minimum(first, second)) > 0)
        for number, (_, variance, process) in enumerate(self.term.parts):
            size = variance(self.values)
            if process is None:
                total[is_new] += size
                continue
            total[is_new] += size * process.between(self.values, first[is_new, None], second[is_new, None])
            if later.any():
                fresh = process.innovation(self.values, *(self._ahead(step[later, None]) for step in (first, second)))
                total[later] += size * fresh * self._variances[number][site[later]]
        return total

    @cached_property
    def _variances(self) -> list[Floats]:
        """Of each part's structure in space, at each site."""
        sites = np.arange(self.term.num_sites)
        return [part.space.variances(self.values, sites).astype(np.float32) for part in self.term.parts]

    def _fields(self, part: Part, rng: np.random.Generator) -> Floats:
        """A draw of a part's structure in space for each posterior draw, with that draw's own variances."""
        space, name = part.space, part.space.shaped_by
        if name is None:
            return space.draw({}, rng, len(self.draws))
        fields, variances = np.empty((space.size, len(self.draws))), self._variances[self.term.parts.index(part)]
        for group in np.array_split(np.argsort(self.values[name]), min(SHAPE_GROUPS, len(self.draws))):
            middle = group[len(group) // 2]
            drawn = space.draw({name: self.values[name][middle]}, rng, len(group))
            fields[:, group] = drawn * np.sqrt(variances[:, group] / variances[:, [middle]])
        return fields
