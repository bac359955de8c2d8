"""The neighbour graph of an areal field."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from isopleth.arrays import Floats, Integers
from isopleth.model.sparse import factorise, inverse_diagonal


@dataclass(frozen=True)
class Graph:
    """Sites and the pairs of them that are neighbours, each pair once, shape ``(num_edges, 2)``."""

    num_sites: int
    edges: Integers

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        half = sparse.coo_array((np.ones(len(self.edges)), tuple(self.edges.T)), shape=(self.num_sites,) * 2)
        return (half + half.T).tocsr()

    @cached_property
    def degree(self) -> Floats:
        return np.bincount(self.edges.ravel(), minlength=self.num_sites).astype(float)

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """D − A."""
        return (sparse.diags_array(self.degree) - self.adjacency).tocsr()

    @cached_property
    def component(self) -> Integers:
        """Each site's connected component; an island is a component of its own."""
        return connected_components(self.adjacency, directed=False)[1].astype(np.int64)

    @cached_property
    def grounded_laplacian(self) -> sparse.csr_array:
        """D − A with one site of each component tied down, which makes it invertible and keeps its contrasts."""
        grounded = np.zeros(self.num_sites)
        grounded[np.unique(self.component, return_index=True)[1]] = 1
        return self.laplacian + sparse.diags_array(grounded)

    def component_mean(self, values: Floats) -> Floats:
        """At each site, the mean of ``values`` over its component."""
        return (np.bincount(self.component, values) / np.bincount(self.component))[self.component]

    @cached_property
    def icar_variances(self) -> Floats:
        """The variances of an unscaled ICAR field that sums to zero in each component; 1 at an island.

        They are the diagonal of PGP, where G is the inverse of `grounded_laplacian` and P subtracts a component's mean.
        """
        factor = factorise(self.grounded_laplacian)
        row_means = factor.solve(1 / np.bincount(self.component)[self.component])
        centred = inverse_diagonal(factor) - 2 * row_means + self.component_mean(row_means)
        return np.where(self.degree > 0, centred, 1.0)

    @cached_property
    def icar_scaling(self) -> Floats:
        """At each site, the geometric mean of its component's `icar_variances` (Sørbye and Rue, 2014)."""
        return np.exp(self.component_mean(np.log(self.icar_variances)))
