"""A root of the stand-in's covariance, which turns white noise into the effects' deviations from their mean."""

import numpy as np

from isopleth.algebra.cholesky import Cholesky
from isopleth.algebra.incomplete import IncompleteCholesky
from isopleth.algebra.lanes import LANES
from isopleth.algebra.products import KroneckerBlocks
from isopleth.arrays import Floats
from isopleth.sampling.system import System


class Factoring:
    """Factors one system again and again. Noise y has an entry for each of its nodes and multipliers, in order.

    Attributes:
        is_exact: Whether the factor is that of the stand-in's own precision.
    """

    def __init__(self, system: System, cholesky: Cholesky | IncompleteCholesky) -> None:
        self.system, self.triangle, self.work, self._cholesky = system, cholesky.triangle, cholesky.work, cholesky
        self.is_exact, self._ties = system.layout.is_exact and cholesky.is_exact, SlowTies(system)

    def factor(self, data_entries: Floats, prior: Floats) -> Floats:
        matrix = self.system.matrix(data_entries, prior)
        if isinstance(self._cholesky, Cholesky):
            return self._cholesky.factor(matrix)
        return self._cholesky.factor(matrix, self.system.diagonal(data_entries, prior))

    def solve(self, factor: Floats, gradient: Floats) -> Floats:
        """The u that meets the constraints and at which the precision, as factored, gives ``gradient``."""
        return self.system.to_effects(self._solve_in_place(factor, self.system.to_nodes(gradient)))

    def colour(self, factor: Floats, prior: Floats, noise: Floats) -> Floats:
        """The deviation for some noise that meets the constraints."""
        x = self.triangle.backward(factor, noise.copy())
        if len(slow := self._ties.slow_nodes):
            shift = self._solve_in_place(factor, self._ties.times(prior, x))
            shift[slow] = 0
            x -= shift
        return self.system.to_effects(x)

    def pull_back(self, factor: Floats, prior: Floats, gradient: Floats) -> Floats:
        """A ``gradient`` in the deviation as one in the noise, which meets the constraints."""
        x = self.system.to_nodes(gradient)
        if len(slow := self._ties.slow_nodes):
            others = x.copy()
            others[slow] = 0
            x[slow] -= self._ties.transposed_times(prior, self._solve_in_place(factor, others))
        return self.triangle.forward(factor, x)

    def _solve_in_place(self, factor: Floats, x: Floats) -> Floats:
        return self.triangle.backward(factor, self.triangle.forward(factor, x))


class SlowTies:
    """What time modes leave out of an autoregression, put back to the first order.

    Its prior ties the slowest modes to all the others, strongly so if the correlation is high, and the factor has no
    such entries. So after the modes are drawn apart, the others are moved to their conditional mean given the slowest.
    That map is a shear, whose determinant is 1. This is the matrix of those entries.

    Attributes:
        slow_nodes: Those of the slowest modes, in the order of elimination, as all vectors here are.
    """

    def __init__(self, system: System) -> None:
        self._size, self._parts = system.size, []
        for nodes in system.parts:
            (time, space), basis, count = (nodes.component.time, nodes.component.space), nodes.basis, nodes.tied_modes
            if time is not None and time.parameters and basis is not None and count < nodes.num_modes:
                ties = np.hstack([basis[:, count:].T @ (matrix @ basis[:, :count]) for matrix in time.matrices])
                slow, others = np.split(system.position[nodes.span], [count * space.size])
                in_space = KroneckerBlocks([(np.tile(np.arange(count), (2, 1)), space.pairs)])
                self._parts.append((nodes.component, in_space, np.ones((count, LANES)), ties, slow, others))
        self.slow_nodes = np.array([node for *_, slow, _ in self._parts for node in slow], dtype=np.int64)

    def times(self, prior: Floats, x: Floats) -> Floats:
        product = np.zeros((self._size, LANES))
        for component, in_space, ones, ties, slow, others in self._parts:
            fields = in_space.times(np.vstack([ones, prior[component.rows.in_space]]), x.take(slow, axis=0))
            weighted = prior[component.rows.weights, None] * fields
            product[others] = (ties @ weighted.reshape(-1, component.space.size * LANES)).reshape(-1, LANES)
        return product

    def transposed_times(self, prior: Floats, x: Floats) -> Floats:
        """At the `slow_nodes` alone."""
        found = []
        for component, in_space, ones, ties, slow, others in self._parts:
            by_mode = ties.T @ x.take(others, axis=0).reshape(-1, component.space.size * LANES)
            summed = (prior[component.rows.weights, None] * by_mode.reshape(-1, len(slow), LANES)).sum(axis=0)
            found.append(in_space.times(np.vstack([ones, prior[component.rows.in_space]]), summed))
        return np.concatenate(found)
