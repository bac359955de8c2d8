"""The correlation of a `gp` between any nodes. Fitting, kriging, simulation and checks all take it from here.

A node is a row of three Cartesian coordinates in km and, where the correlation has a `process`, its step in time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from isopleth.arrays import Array, Floats
from isopleth.model.kernels import JITTER, Separations, correlation
from isopleth.model.parameters import Values
from isopleth.model.structures.processes import Process
from schemas.model import KernelName


class NodePairs(NamedTuple):
    """What the correlation of pairs of nodes depends on, besides the parameters."""

    apart: Separations
    first_step: Array | None = None
    second_step: Array | None = None

    @classmethod
    def joined(cls, parts: list[NodePairs]) -> NodePairs:
        columns = zip(*((*part.apart, *part[1:]) for part in parts), strict=True)
        *apart, first, second = (None if column[0] is None else np.concatenate(column) for column in columns)
        return cls(Separations(*apart), first, second)


@dataclass(frozen=True)
class Correlation:
    """A kernel in space, times any process in time.

    Attributes:
        plane: For anisotropy, unit vectors to the east and to the north at the sites' mean, shape ``(2, 3)``.
        km_a_step: In choosing neighbours, the distance that one step in time counts as.
        jitter: What is added to each node's own correlation.
    """

    kernel: KernelName
    plane: Floats | None = None
    process: Process | None = None
    km_a_step: float = 0.0
    jitter: float = JITTER

    @property
    def white_noise(self) -> float:
        """The part of the jitter that a new place has too. The least `JITTER` serves only the algebra."""
        return self.jitter - JITTER

    def __call__(self, values: Values, pairs: NodePairs) -> Array:
        in_space = correlation(self.kernel, values, pairs.apart)
        if self.process is None:
            return in_space
        return in_space * self.process.between(values, pairs.first_step, pairs.second_step)

    def pairs(self, first: Floats, second: Floats, distance: Floats | None = None) -> NodePairs:
        """For arrays of nodes that broadcast. A ``distance`` that is already known saves working it out."""
        if distance is None:
            distance = np.linalg.norm(first[..., :3] - second[..., :3], axis=-1)
        parts = () if self.plane is None else (first[..., :3] @ unit - second[..., :3] @ unit for unit in self.plane)
        steps = () if self.process is None else (first[..., 3].astype(int), second[..., 3].astype(int))
        return NodePairs(Separations(distance, *parts), *steps)

    def every_pair(self, first: Floats, second: Floats) -> NodePairs:
        """Each of ``first`` with each of ``second``."""
        return self.pairs(first[:, None], second, cdist(first[:, :3], second[:, :3]))

    def local_pairs(self, nodes: Floats, neighbours: Floats) -> tuple[NodePairs, NodePairs]:
        """Among each node's ``neighbours``, shape ``(num_nodes, num_neighbours, …)``, and from them to the node."""
        offsets = neighbours[..., :3] - nodes[:, None, :3]
        # Measured from one of them, so that nothing cancels when the node is far away.
        near = offsets - offsets[:, :1]
        products = near @ np.ascontiguousarray(near.mT)
        squares = np.einsum("pkk->pk", products).copy()
        products *= -2
        products += squares[:, :, None]
        products += squares[:, None, :]
        among = self.pairs(neighbours[:, :, None], neighbours[:, None], np.sqrt(np.abs(products, out=products)))
        return among, self.pairs(neighbours, nodes[:, None], np.linalg.norm(offsets, axis=2))

    def matrix(self, values: Values, nodes: Floats) -> Floats:
        """Among some nodes, with the jitter."""
        return self(values, self.every_pair(nodes, nodes)) + self.jitter * np.eye(len(nodes))

    def variance(self, nodes: Floats) -> Floats:
        """At each node; no parameter changes it."""
        if self.process is None:
            return np.ones(len(nodes))
        return self.process.variances({}, nodes[:, 3].astype(int))[:, 0]

    def for_search(self, nodes: Floats) -> Floats:
        """Coordinates in which a node's nearest are its best neighbours. A forecast's are those of the last time."""
        if self.process is None:
            return nodes
        return np.column_stack([nodes[:, :3], np.minimum(nodes[:, 3], self.process.size - 1) * self.km_a_step])


def solve_local(correlations: Floats, diagonal: Floats, cross: Floats) -> Floats:
    """Each node's kriging weights on its k neighbours, (R + diag(d))⁻¹r, shape ``(num_nodes, k)``.

    Args:
        correlations: R, shape ``(num_nodes, k, k)``. It is overwritten.
        diagonal, cross: d and r, shape ``(num_nodes, k)``.
    """
    np.einsum("pkk->pk", correlations)[:] += diagonal
    return np.linalg.solve(correlations, cross[:, :, None])[:, :, 0].astype(float, copy=False)


def tangent_plane(sites: Floats) -> Floats:
    """East and north where the plane touches the sphere, at the mean of some Cartesian sites."""
    x, y, z = sites.mean(axis=0)
    lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    return np.array([[-np.sin(lon), np.cos(lon), 0.0], north])
