"""Kriging from some nodes near each place, for a `gp` that was fitted by the Vecchia approximation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.model.families import family_of
from isopleth.model.kernels import JITTER
from isopleth.model.kriging.groups import Covariances
from isopleth.model.parameters import Values
from isopleth.model.sample import PosteriorSample
from isopleth.model.structures.correlation import Correlation, solve_local

# Two or three times the fit's: a place in a gap has no close site to screen off the others.
NEAREST = 60
# So few that the systems stay in the processor's cache.
PLACES_AT_ONCE = 16
# A neighbour that should count for nothing is one with this much noise.
ENDLESS_NOISE = 1e30


@dataclass(frozen=True)
class NearestNodes:
    """Chooses the ``count`` nodes that each place is kriged from, after the ``skipped`` nearest."""

    correlation: Correlation
    tree: KDTree
    count: int = NEAREST
    skipped: int = 0

    @classmethod
    def among(cls, correlation: Correlation, nodes: Floats, count: int = NEAREST, skipped: int = 0) -> NearestNodes:
        return cls(correlation, KDTree(correlation.for_search(nodes)), min(count, len(nodes) - skipped), skipped)

    def __call__(self, points: Floats) -> Integers:
        """Shape ``(num_points, count)``, the nearest first."""
        found = self.tree.query(self.correlation.for_search(points), k=self.count + self.skipped)[1]
        return found.reshape(len(points), self.count + self.skipped)[:, self.skipped :]


@dataclass(frozen=True)
class NodeValues:
    """What is known at each node in each draw: ``columns @ loadings``, or the columns themselves.

    Attributes:
        columns: A row a node.
        loadings: A column a draw.
        noise: Each node's noise variance beyond the nugget, relative to that of one observation of size 1.
    """

    columns: Floats
    loadings: Floats | None
    noise: Floats

    @classmethod
    def drawn(cls, effects: Floats) -> NodeValues:
        return cls(effects, None, np.zeros(len(effects)))

    @classmethod
    def observed(cls, draws: PosteriorSample) -> NodeValues:
        """For a normal response, each site's mean residual. That is linear in the coefficients, so the response and
        each covariate are kriged once."""
        dataset, rows = draws.posterior.dataset, np.arange(len(draws.posterior.dataset.site))
        response = family_of(draws.posterior.model).on_link_scale(dataset.response)
        weigh = csr_array((dataset.size**-2.0, (dataset.site, rows)), shape=(dataset.num_sites, len(rows)))
        sums = weigh @ np.column_stack([response, np.ones(len(rows)), dataset.design()])
        return cls(sums / sums[:, 1:2], np.vstack([np.ones(len(draws)), -draws.regression]), 1 / sums[:, 1])


@dataclass(frozen=True)
class NeighbourKriging:
    """Solves one small system a place and group.

    The formulas are those of `ExactKriging`, over a place's nearest nodes only. Where the field was integrated out, z
    is each site's mean residual, and the diagonal of A also has that mean's noise variance over sd².
    """

    correlation: Correlation
    groups: Covariances
    nodes: Floats
    nearest: NearestNodes
    known: NodeValues

    def given(self, effects: Floats) -> NeighbourKriging:
        return replace(self, known=NodeValues.drawn(effects))

    def __call__(self, points: Floats, with_nugget: bool = False) -> tuple[Floats, Floats]:
        """As `ExactKriging`. ``with_nugget`` says that the points are nodes, whose whole effect is wanted."""
        chosen, count, prior = self.nearest(points), len(self.groups), self.correlation.variance(points)
        weights, shares = np.empty((count, *chosen.shape)), np.empty((len(points), count))
        # Near places come together, so that they share their neighbours.
        order = KDTree(self.correlation.for_search(points), PLACES_AT_ONCE).indices
        for start in range(0, len(points), PLACES_AT_ONCE):
            rows = order[start : start + PLACES_AT_ONCE]
            among = self._among(points[rows], chosen[rows])
            towards = self.correlation.pairs(self.nodes[chosen[rows]], points[rows, None])
            for group, (values, nugget, noise) in enumerate(self.groups):
                cross = self.correlation(values, towards)
                cross[:, 0] += nugget * with_nugget
                diagonal = self.correlation.jitter + nugget + noise * self.known.noise[chosen[rows]]
                weights[group, rows] = solve_local(among(values), diagonal, cross)
                explained = np.einsum("pk,pk->p", weights[group, rows], cross)
                shares[rows, group] = prior[rows] + nugget * with_nugget - explained
        means = np.hstack([self._apply(weights, chosen, group) for group in range(count)])
        return means, shares.clip(min=0) + self.correlation.white_noise

    def _among(self, points: Floats, chosen: Integers) -> Callable[[Values], Floats]:
        """The correlations among each point's neighbours. Where they overlap, each pair is worked out once."""
        shared, position = np.unique(chosen, return_inverse=True)
        if 2 * len(shared) ** 2 > chosen.size * chosen.shape[1]:
            pairs = self.correlation.local_pairs(points, self.nodes[chosen])[0]
            return lambda values: self.correlation(values, pairs)
        pairs = self.correlation.every_pair(self.nodes[shared], self.nodes[shared])
        index = position[:, :, None] * len(shared) + position[:, None]
        return lambda values: self.correlation(values, pairs).take(index)

    def _apply(self, weights: Floats, chosen: Integers, group: int) -> Floats:
        columns, loadings = self.known.columns, self.known.loadings
        each = (columns if loadings is None else loadings).shape[1] // len(weights)
        draws = slice(group * each, (group + 1) * each)
        if loadings is None:
            return (weights[group, :, None] @ columns[chosen, draws])[:, 0]
        return (weights[group, :, None] @ columns[chosen])[:, 0] @ loadings[:, draws]


def error_correlation(
    nearest: NearestNodes, nodes: Floats, groups: Covariances, first: Floats, second: Floats
) -> Floats:
    """Between the kriging errors at two points, from the neighbours of both; shape ``(num_pairs, num_groups)``.

    The errors have the 2 × 2 covariance C = R₀ − rᵀA⁻¹r, as in `ExactKriging.joint`, and this is C₁₂ / √(C₁₁C₂₂).
    ``first`` and ``second`` have a node for each pair.
    """
    correlation, found = nearest.correlation, np.empty((len(first), len(groups)))
    chosen = np.sort(np.hstack([nearest(first), nearest(second)]), axis=1)
    repeats = ENDLESS_NOISE * (np.diff(chosen, axis=1, prepend=-1) == 0)
    for start in range(0, len(first), PLACES_AT_ONCE):
        rows = slice(start, start + PLACES_AT_ONCE)
        near, ends = nodes[chosen[rows]], np.stack([first[rows], second[rows]], axis=1)
        among = correlation.local_pairs(first[rows], near)[0]
        towards, within = (correlation.pairs(these[:, :, None], ends[:, None]) for these in (near, ends))
        for group, (values, nugget, _) in enumerate(groups):
            matrix, cross = correlation(values, among), correlation(values, towards)
            np.einsum("pkk->pk", matrix)[:] += correlation.jitter + nugget + repeats[rows]
            left = correlation(values, within) - cross.mT @ np.linalg.solve(matrix, cross)
            found[rows, group] = left[:, 0, 1] / np.sqrt(left[:, 0, 0].clip(JITTER) * left[:, 1, 1].clip(JITTER))
    return found.clip(-1, 1)
