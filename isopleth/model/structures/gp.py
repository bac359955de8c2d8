"""A `gp` at its nodes: exactly, or with each node given only its nearest earlier ones (Vecchia, 1988)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, lapack
from scipy.sparse.linalg import spsolve_triangular

from isopleth.arrays import Array, Flags, Floats, Integers, namespace
from isopleth.model.parameters import Values
from isopleth.model.structures.base import Precision, Structure
from isopleth.model.structures.correlation import Correlation, solve_local
from isopleth.model.vecchia import coarse_to_fine_order, earlier_neighbours

# One draw costs little, so a simulation takes more neighbours than a fit.
SIMULATION_NEIGHBOURS = 40
NODES_AT_ONCE = 256
# For fewer pairs than this, a table of the kernel would take as long as they do.
LEAST_TABULATED_PAIRS = 4_000


class ExactGp(Structure):
    """A normal distribution whose covariance is the nodes' correlation, plus its jitter on the diagonal.

    Attributes:
        nodes: Shape ``(size, 3)`` in km, with a fourth column for the step if the correlation has a process.
        is_exact: Whether each node depends on all the others.
    """

    is_exact = True

    def __init__(self, correlation: Correlation, nodes: Floats) -> None:
        self.correlation, self.nodes, self.size = correlation, nodes, len(nodes)

    @cached_property
    def pairs(self) -> Integers:
        return np.array(np.tril_indices(self.size))

    def precision(self, values: Values) -> Precision:
        covariances, (rows, columns) = self._covariances(values), self.pairs
        entries, log_determinants = np.full(covariances.shape, np.nan), np.full(covariances.shape[1], np.nan)
        flat, square = rows + self.size * columns, np.zeros(self.size**2)
        for chain, covariance in enumerate(covariances.T):
            square[flat] = covariance
            root, status = lapack.dpotrf(square.reshape(self.size, -1).T, lower=True, clean=False, overwrite_a=True)
            if status == 0:
                log_determinants[chain] = -2 * np.log(root.diagonal()).sum()
                entries[:, chain] = lapack.dpotri(root, lower=True, overwrite_c=True)[0].T.ravel()[flat]
        return Precision(entries, log_determinants)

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

    def _covariances(self, values: Values) -> Floats:
        """A row for each of `pairs`, and a column a chain."""
        covariances = self._correlations(values)
        covariances[self._diagonal] += self.correlation.jitter
        return covariances

    @cached_property
    def _correlations(self) -> Callable[[Values], Floats]:
        pairs = self.correlation.pairs(*self.nodes[self.pairs])
        if self.correlation.plane is not None or self.pairs.shape[1] < LEAST_TABULATED_PAIRS:
            return lambda values: self.correlation({name: value[:, None] for name, value in values.items()}, pairs).T
        from isopleth.model.structures.tabulated_pairs import TabulatedPairs

        return TabulatedPairs(self.correlation, pairs)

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
        self.num_neighbours = num_neighbours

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
        return self._neighbourhoods[0]

    @cached_property
    def is_regression(self) -> Flags:
        """Which of `pairs` are entries of U too."""
        slots, found = self._neighbourhoods[1], np.zeros(self.pairs.shape[1] + 1, dtype=bool)
        found[slots[:, -self.num_neighbours - 1 :]] = True
        return found[:-1]

    def precision(self, values: Values) -> Precision:
        # Only a job has need of Numba, which is slow to import.
        from isopleth.model.structures.vecchia_loop import vecchia_precision

        covariances = np.ascontiguousarray(self._covariances(values))
        entries, pivots = np.zeros_like(covariances), np.empty((self.size, covariances.shape[1]))
        vecchia_precision(self._neighbourhoods[1], self.num_neighbours + 1, covariances, entries, pivots)
        return Precision(entries, np.log(pivots).sum(axis=0), pivots)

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
    def _neighbourhoods(self) -> tuple[Integers, Array]:
        """The pairs; and for each node, which pair each entry of its neighbourhood's lower triangle is, or −1.

        A neighbourhood is the node's neighbours and then itself. Neighbourhoods overlap, so that pairs are far fewer.
        """
        earlier = earlier_neighbours(self.correlation.for_search(self.nodes)[self.order], self.num_neighbours)
        members = np.empty((self.size, self.num_neighbours + 1), dtype=np.int64)
        members[self.order] = np.column_stack([np.append(self.order, -1)[earlier[:, ::-1]], self.order])
        first, second = (members[:, side] for side in np.tril_indices(self.num_neighbours + 1))
        low = np.minimum(first, second)
        keys, slots = np.unique((np.maximum(first, second) * self.size + low)[low >= 0], return_inverse=True)
        placed = np.full(low.shape, -1, dtype=np.int32)
        placed[low >= 0] = slots
        return np.array(np.divmod(keys, self.size)), placed
