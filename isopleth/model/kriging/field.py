"""A `gp`'s draws, kriged under as few groups as its posterior allows."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Floats, Integers
from isopleth.mixture import Mixture
from isopleth.model.kriging.exact import ExactKriging
from isopleth.model.kriging.groups import Covariances
from isopleth.model.kriging.neighbours import NearestNodes, NeighbourKriging, NodeValues
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.gp import ExactGp

Kriging = ExactKriging | NeighbourKriging

# More draws than these would add work, and little that is not already in their neighbours along the chain.
MAX_DRAWS = 2048
FACTOR_BYTES = 64_000_000
PROBES = 32
# Factors of up to this many numbers predict one place in about a millisecond.
QUICK_FACTORS = 1_500_000


class Grouping(NamedTuple):
    """How finely the draws of a `gp` are grouped.

    Attributes:
        most_draws: How many draws are kriged.
        most_groups, least_group: The finest grouping has up to this many groups, of at least this many draws.
        tolerance: Fewer groups are used if they move no mean and no sd at the probes by more than this many sds.
        fineness: As in `Mixture.compress`.
    """

    most_draws: int
    most_groups: int
    least_group: int
    tolerance: float
    fineness: int = 1

    @classmethod
    def of(cls, structure: ExactGp) -> Grouping:
        # Under this kernel a small change of the lengthscale changes the kriging variance manyfold.
        is_sensitive = structure.correlation.kernel == "squared_exponential"
        if structure.is_exact:
            return _EXACT_SENSITIVE if is_sensitive else _EXACT
        return _VECCHIA_SENSITIVE if is_sensitive else _VECCHIA

    def finest(self, num_draws: int) -> int:
        """The largest number of groups, which is a power of two."""
        return _power_of_two(min(num_draws // self.least_group, self.most_groups))


_EXACT = Grouping(MAX_DRAWS, most_groups=64, least_group=8, tolerance=0.02)
_EXACT_SENSITIVE = Grouping(MAX_DRAWS, most_groups=256, least_group=4, tolerance=0.004, fineness=3)
_VECCHIA = Grouping(most_draws=512, most_groups=16, least_group=8, tolerance=0.05)
_VECCHIA_SENSITIVE = _VECCHIA._replace(tolerance=0.004, fineness=3)


def in_groups(draws: PosteriorSample, term: str, structure: ExactGp, *, with_nugget: bool) -> PosteriorSample:
    """As many of the draws as are worth kriging, in an order in which each run is alike."""
    grouping = Grouping.of(structure)
    count = min(len(draws), grouping.most_draws)
    finest = grouping.finest(count)
    draws = draws.thin(count // finest * finest)
    return draws.take(_covariances(draws, term, with_nugget).order(finest), grouped_for=term)


class KrigedField:
    """Kriges a term's effects at some of its nodes.

    Attributes:
        draws: In the order of their groups, which is the order of all that `kriging` takes and gives. `restored`
            puts columns back in the order of the draws that were given.
    """

    def __init__(
        self, term: str, structure: ExactGp, draws: PosteriorSample, indices: Integers, *, with_nugget: bool
    ) -> None:
        """``indices`` are of the term's effects at the structure's nodes, which are taken ``with_nugget`` or not."""
        self.correlation, self.nodes, self._term = structure.correlation, structure.nodes, term
        self.is_exact, self.grouping, self._with_nugget = structure.is_exact, Grouping.of(structure), with_nugget
        self._finest, self._back = math.gcd(self.grouping.finest(len(draws)), len(draws)), None
        if draws.grouped_for != term:
            order = _covariances(draws, term, with_nugget).order(self._finest)
            draws, self._back = draws.take(order), np.argsort(order)
        self.draws, self.covariances = draws, _covariances(draws, term, with_nugget)
        self.variance = draws.values(term)["sd"] ** 2
        self.known = NodeValues.drawn(self.effects(indices)) if draws.has_effects else NodeValues.observed(draws)
        self.kriging = self._fewest_groups()

    def effects(self, indices: Integers) -> Floats:
        return self.draws.effects(self._term, indices, structured=not self._with_nugget)

    def restored(self, columns: Array) -> Floats:
        return columns if self._back is None else columns.take(self._back, axis=-1)

    def scaled(self, shares: Floats, variance: Floats | None = None) -> Floats:
        """From a share for each place and group to a variance for each place and draw."""
        by_group = (self.variance if variance is None else variance).reshape(shares.shape[1], -1)
        return np.multiply(shares[:, :, None], by_group, order="C").reshape(len(shares), by_group.size)

    @cached_property
    def nearest(self) -> NearestNodes:
        return NearestNodes.among(self.correlation, self.nodes)

    @property
    def is_quick(self) -> bool:
        return not self.is_exact or len(self.kriging.groups) * len(self.nodes) ** 2 <= QUICK_FACTORS

    @property
    def approximation(self) -> str:
        count = len(self.kriging.groups)
        sites = "every site" if self.is_exact else f"{self.nearest.count} neighbouring sites"
        return f"{len(self.draws):,} draws kriged from {sites}, in {count} group{'s' * (count > 1)} of like covariance"

    def _fewest_groups(self) -> Kriging:
        most = min(self._finest, FACTOR_BYTES // (8 * len(self.nodes) ** 2)) if self.is_exact else self._finest
        most, probes = _power_of_two(most), self._probes()

        def moments(kriging: Kriging) -> Floats:
            means, shares = kriging(probes)
            return np.array(Mixture(means, self.scaled(shares)).moments())

        best = self._kriging(most)
        aim = moments(best)
        allowed = aim[1] * self.grouping.tolerance
        for power in range(most.bit_length() - 1):
            if (np.abs(moments(kriging := self._kriging(2**power)) - aim) <= allowed).all():
                return kriging
        return best

    def _kriging(self, count: int) -> Kriging:
        groups = self.covariances.representatives(count)
        if self.is_exact:
            return ExactKriging(self.correlation, groups, self.nodes, self.known.columns)
        return NeighbourKriging(self.correlation, groups, self.nodes, self.nearest, self.known)

    def _probes(self) -> Floats:
        """Points on the sphere at a hundredth of a lengthscale to two lengthscales from a node, and at its time."""
        random, lengthscale = np.random.default_rng(0), np.median(self.covariances.values["lengthscale"])
        starts, steps = np.hsplit(self.nodes[random.integers(len(self.nodes), size=PROBES)], [3])
        directions = np.cross(starts, random.normal(size=(PROBES, 3)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        points = starts + directions * lengthscale * np.linspace(0.1, 1.4, PROBES)[:, None] ** 2
        return np.hstack([points * (np.linalg.norm(starts[0]) / np.linalg.norm(points, axis=1, keepdims=True)), steps])


def _covariances(draws: PosteriorSample, term: str, with_nugget: bool) -> Covariances:
    return Covariances.of(draws.values(term), with_nugget=with_nugget, with_noise=not draws.has_effects)


def _power_of_two(most: int) -> int:
    """The largest that is at most ``most``, and at least 1."""
    return 1 << (max(most, 1).bit_length() - 1)
