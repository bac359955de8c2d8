"""A `gp` at its nodes: exactly, or with each node given only its nearest earlier ones (Vecchia, 1988)."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky
from scipy.sparse.linalg import spsolve_triangular

from isopleth.arrays import Array, Flags, Floats, Integers, namespace
from isopleth.model.parameters import Values
from isopleth.model.structures.base import Precision, Structure
from isopleth.model.structures.correlation import Correlation, NodePairs, solve_local
from isopleth.model.vecchia import coarse_to_fine_order, earlier_neighbours

if TYPE_CHECKING:
    from isopleth.algebra.neighbourhoods import Neighbourhoods

# One draw costs little, so a simulation takes more neighbours than a fit.
SIMULATION_NEIGHBOURS = 40
NODES_AT_ONCE, PAIRS_AT_ONCE = 256, 200_000
# For fewer pairs than this, a table of the kernel would take as long as they do.
LEAST_TABULATED_PAIRS = 1_500


class ExactGp(Structure):
    """A normal distribution whose covariance is the nodes' correlation, plus its jitter on the diagonal.

    Attributes:
        nodes: Shape ``(size, 3)`` in km, with a fourth column for the step if the correlation has a process.
        is_exact: Whether each node depends on all the others.
    """

    is_exact = True

    def __init__(self, correlation: Correlation, nodes: Floats) -> None:
        self.correlation, self.nodes, self.size = correlation, nodes, len(nodes)
        self.work = self.size**3 / 2 + 30 * self.size**2

    @cached_property
    def pairs(self) -> Integers:
        return np.array(np.tril_indices(self.size))

    def precision(self, values: Values) -> Precision:
        return Precision(*self._invert(self.pair_covariances(values)))

    def covariance(self, values: Values, nodes: Integers) -> Floats:
        return self.correlation.matrix(values, self.nodes[nodes])

    def draw(self, values: Values, rng: np.random.Generator, count: int) -> Floats:
        return self.correlated(values, rng.normal(size=(self.size, count)))

    def correlated(self, values: Values, white: Floats) -> Floats:
        """Give independent standard normals, a row a node, the structure's covariance."""
        return cholesky(self.correlation.matrix(values, self.nodes), lower=True, overwrite_a=True) @ white

    def colour(self, values: Values, noise: Array) -> tuple[Array, Array]:
        root = namespace(noise).linalg.cholesky(self.correlation.matrix(values, self.nodes))
        return root @ noise, -(noise**2).sum() / 2

    def pair_covariances(self, values: Values, added: Floats | float = 0.0) -> Floats:
        """A row for each of `pairs`, and a column a chain. Each node's variance may have something ``added``."""
        covariances = self._correlations(values)
        covariances[self._diagonal] += self.correlation.jitter + added
        return covariances

    @cached_property
    def _invert(self) -> Callable[[Floats], tuple[Floats, Floats]]:
        from isopleth.algebra.cholesky import Inverter

        return Inverter(self.size)

    @cached_property
    def _correlations(self) -> Callable[[Values], Floats]:
        from isopleth.model.structures.tabulated_pairs import TabulatedPairs

        chunks = np.array_split(self.pairs, -(-self.pairs.shape[1] // PAIRS_AT_ONCE), axis=1)
        pairs = NodePairs.joined([self.correlation.pairs(*self.nodes[chunk]) for chunk in chunks])
        if self.correlation.plane is None and self.pairs.shape[1] >= LEAST_TABULATED_PAIRS:
            return TabulatedPairs(self.correlation, pairs)
        return lambda values: self.correlation({name: value[:, None] for name, value in values.items()}, pairs).T.copy()

    @cached_property
    def _diagonal(self) -> Integers:
        return np.flatnonzero(self.pairs[0] == self.pairs[1])


class VecchiaGp(ExactGp):
    """Each node depends only on its nearest earlier ones, N: xᵢ | x_N ~ Normal(bᵀx_N, d).

    With R the neighbours' correlation and r theirs with the node, b = R⁻¹r and d = rᵢᵢ − rᵀb. The precision is UUᵀ,
    where U's column for the node is 1/√d at itself and −b/√d at N. Its log determinant is −Σ log d.
    """

    is_exact = False

    def __init__(self, correlation: Correlation, nodes: Floats, num_neighbours: int) -> None:
        super().__init__(correlation, nodes)
        self.num_neighbours, self.work = num_neighbours, self.size * num_neighbours**3 / 2

    @cached_property
    def order(self) -> Integers:
        """The nodes from coarse to fine."""
        return coarse_to_fine_order(self.correlation.for_search(self.nodes))

    @cached_property
    def spacing(self) -> Floats:
        """For each node, about how far it lies from those before it. It never rises along the `order`."""
        placed = self.correlation.for_search(self.nodes)[self.order]
        gaps = np.linalg.norm(placed - placed[earlier_neighbours(placed, 1)[:, 0]], axis=1)
        gaps[0] = np.inf
        return np.maximum.accumulate(gaps[::-1])[::-1][np.argsort(self.order)]

    @property
    def pairs(self) -> Integers:
        return cast(Integers, self.neighbourhoods.pairs)

    @cached_property
    def is_regression(self) -> Flags:
        """Which of `pairs` are entries of U too."""
        slots, found = self.neighbourhoods.slots, np.zeros(self.pairs.shape[1] + 1, dtype=bool)
        found[slots[:, -self.num_neighbours - 1 :]] = True
        return found[:-1]

    def precision(self, values: Values) -> Precision:
        roots = self.neighbourhoods.roots(self.pair_covariances(values))
        pivots = roots[:, -1] ** 2
        return Precision(self.neighbourhoods.precision(roots), np.log(pivots).sum(axis=0), pivots)

    def correlated(self, values: Values, white: Floats) -> Floats:
        nodes = self.nodes[self.order]
        neighbours = earlier_neighbours(self.correlation.for_search(nodes), SIMULATION_NEIGHBOURS)
        present = neighbours >= 0
        weights, sds = np.empty(neighbours.shape), np.empty(self.size)
        for start in range(0, self.size, NODES_AT_ONCE):
            rows = slice(start, start + NODES_AT_ONCE)
            among, towards = self.correlation.local_pairs(nodes[rows], nodes[neighbours[rows]])
            correlations = self.correlation(values, among) * (present[rows, None] & present[rows, :, None])
            cross = self.correlation(values, towards) * present[rows]
            weights[rows] = solve_local(correlations, np.where(present[rows], self.correlation.jitter, 1.0), cross)
            left = self.correlation.variance(nodes[rows]) - (weights[rows] * cross).sum(axis=1)
            sds[rows] = np.sqrt(np.maximum(left, 0) + self.correlation.jitter)
        links = (-weights[present], (present.nonzero()[0], neighbours[present]))
        coloured = np.empty_like(white)
        earlier = sparse.csr_array(links, shape=(self.size,) * 2)
        coloured[self.order] = spsolve_triangular(earlier, (sds * white.T).T, unit_diagonal=True)
        return coloured

    @cached_property
    def neighbourhoods(self) -> Neighbourhoods:
        from isopleth.algebra.neighbourhoods import Neighbourhoods

        earlier = earlier_neighbours(self.correlation.for_search(self.nodes)[self.order], self.num_neighbours)
        members = np.empty((self.size, self.num_neighbours + 1), dtype=np.int64)
        members[self.order] = np.column_stack([np.append(self.order, -1)[earlier[:, ::-1]], self.order])
        return Neighbourhoods(members)
