"""The spatial effect at a place, draw by draw, for each kind of field."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.posterior import Posterior
from isopleth.prediction.draws import Draws
from isopleth.prediction.groups import Covariances
from isopleth.prediction.kriging import ExactKriging, Kriging
from isopleth.prediction.mixture import Mixture
from isopleth.prediction.neighbours import Evidence, Neighbourhoods, NeighbourKriging
from isopleth.sphere import to_cartesian

# A place within a centimetre of a site is that site.
SAME_PLACE_KM = 1e-5
# More draws than these would add work, and little that is not already in their neighbours along the chain.
MAX_DRAWS, MAX_DRAWS_LARGE_FIT = 2048, 512
MAX_GROUPS, MAX_GROUPS_LARGE_FIT = 64, 16
LEAST_GROUP = 8
FACTOR_BYTES = 64_000_000
# Fewer groups are used if they move no mean and no sd at the probes by more than this many sds.
GROUPING_TOLERANCE, GROUPING_TOLERANCE_LARGE_FIT = 0.02, 0.05
PROBES = 32


class RegionEffects:
    """An areal field: the site draws are the answer."""

    def __init__(self, posterior: Posterior) -> None:
        self.draws = Draws.of(posterior)

    def at(self, coordinates: Floats, region: Integers, nugget: bool) -> Mixture:
        return Mixture(self.draws.site_effects(region))


class PointEffects:
    """An `iid` field of bare points: a site's own effect, and a new one anywhere else."""

    def __init__(self, posterior: Posterior) -> None:
        self.draws = Draws.of(posterior)
        self.tree = KDTree(to_cartesian(posterior.dataset.coordinates))
        self._variance = self.draws.parameter("field_sd") ** 2

    def at(self, coordinates: Floats, region: Integers, nugget: bool) -> Mixture:
        distance, site = self.tree.query(to_cartesian(coordinates))
        observed = (distance <= SAME_PLACE_KM)[:, None]
        return Mixture(self.draws.site_effects(site) * observed, self._variance * ~observed)


class SmoothEffects:
    """A `gp`, kriged under as few groups of draws as its posterior allows."""

    def __init__(self, posterior: Posterior) -> None:
        self.kernel = posterior.model.field.kernel or "matern32"
        self.sites = to_cartesian(posterior.dataset.coordinates)
        self.tree = KDTree(self.sites)
        self.is_large = posterior.summary.diagnostics.approximation == "vecchia"
        every = Draws.of(posterior)
        count = min(len(every), MAX_DRAWS_LARGE_FIT if self.is_large else MAX_DRAWS)
        self._finest = _power_of_two(min(count // LEAST_GROUP, MAX_GROUPS_LARGE_FIT if self.is_large else MAX_GROUPS))
        draws = every.thin(count // self._finest * self._finest)
        self.draws = draws.take(Covariances.of(draws).order(self._finest))
        self.field_variance = self.draws.parameter("field_sd") ** 2
        self.nugget_variance = self.draws.parameter("nugget_sd") ** 2
        self.kriging, self.groups = self._fewest_groups()

    def at(self, coordinates: Floats, region: Integers, nugget: bool) -> Mixture:
        points = to_cartesian(coordinates)
        means, variances = self._scale(*self.kriging(points))
        if nugget and self.nugget_variance.any():
            variances += self.nugget_variance
            distance, site = self.tree.query(points)
            if (own := distance <= SAME_PLACE_KM).any():
                means[own], variances[own] = self._whole_effect(site[own])
        return Mixture(means, variances)

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence.of(self.draws)

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self.tree)

    def _whole_effect(self, sites: Integers) -> tuple[Floats, Floats | float]:
        if isinstance(self.kriging, NeighbourKriging) and self.evidence.loadings is not None:
            means, shares = self.kriging(self.sites[sites], with_nugget=True)
            # The shares are of the field's variance, which may be zero; the nugget's is not.
            return means, self._scale(means, shares / self.groups.nugget.clip(1e-300), self.nugget_variance)[1]
        return self.evidence.columns[sites], 0.0

    def _scale(self, means: Floats, shares: Floats, variance: Floats | None = None) -> tuple[Floats, Floats]:
        by_group = (self.field_variance if variance is None else variance).reshape(shares.shape[1], -1)
        return means, (shares[:, :, None] * by_group).reshape(means.shape)

    def _fewest_groups(self) -> tuple[Kriging, Covariances]:
        covariances = Covariances.of(self.draws)
        most = self._finest if self.is_large else min(self._finest, FACTOR_BYTES // (8 * len(self.sites) ** 2))
        most = _power_of_two(most)
        finest = covariances.representatives(most)
        best = self._kriging(finest)
        probes = self._probes(float(np.median(covariances.lengthscale)))
        mean, sd = Mixture(*self._scale(*best(probes))).moments()
        allowed = sd * (GROUPING_TOLERANCE_LARGE_FIT if self.is_large else GROUPING_TOLERANCE)
        count = 1
        while count < most:
            groups = covariances.representatives(count)
            kriging = self._kriging(groups)
            moments = Mixture(*self._scale(*kriging(probes))).moments()
            if (np.abs(np.subtract(moments, (mean, sd))) <= allowed).all():
                return kriging, groups
            count *= 2
        return best, finest

    def _kriging(self, groups: Covariances) -> Kriging:
        if self.is_large:
            return NeighbourKriging(self.kernel, groups, self.sites, self.neighbourhoods, self.evidence)
        return ExactKriging(self.kernel, groups, self.sites, self.evidence.columns)

    def _probes(self, lengthscale: float) -> Floats:
        """Points on the sphere at a hundredth of a lengthscale to two lengthscales from a site."""
        random = np.random.default_rng(0)
        starts = self.sites[random.integers(len(self.sites), size=PROBES)]
        directions = np.cross(starts, random.normal(size=(PROBES, 3)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        points = starts + directions * lengthscale * np.linspace(0.1, 1.4, PROBES)[:, None] ** 2
        return points * (np.linalg.norm(starts[0]) / np.linalg.norm(points, axis=1, keepdims=True))


Effects = RegionEffects | PointEffects | SmoothEffects


def effects_of(posterior: Posterior) -> Effects:
    if posterior.model.field.type == "gp":
        return SmoothEffects(posterior)
    return RegionEffects(posterior) if posterior.dataset.sites_are_regions else PointEffects(posterior)


def _power_of_two(most: int) -> int:
    """The largest that is at most ``most``, and at least 1."""
    return 1 << (max(most, 1).bit_length() - 1)
