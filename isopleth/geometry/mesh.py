"""Triangles over the sphere, on which a field is linear between its values at the nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse

from isopleth.arrays import Array, Flags, Floats, Integers
from isopleth.geometry.stereographic import Stereographic

# A weight this near to zero is rounding: the place lies on the opposite edge.
ON_THE_EDGE = 1e-9


class Corners(NamedTuple):
    """The three vertices around each place, and its weights on them, which are all zero beyond the rim."""

    vertices: Integers
    weights: Floats

    def of(self, places: slice | Flags) -> Corners:
        return Corners(self.vertices[places], self.weights[places])


@dataclass(frozen=True)
class Mesh:
    """An inner mesh over the data, then ever larger triangles, and far away a rim at which the field is zero.

    Attributes:
        centre: That of the `Stereographic` plane, in degrees.
        vertices: In that plane, shape ``(num_vertices, 2)``: the inner ones, the other nodes, and then the rim's.
        triangles: Three vertices each.
        spacing_km: The least distance between two nodes, in the plane.
        num_inner: How many vertices the inner mesh has.
        size: How many are nodes: all but the rim's.
    """

    centre: Floats
    vertices: Floats
    triangles: Integers
    spacing_km: float
    num_inner: int
    size: int

    def as_arrays(self) -> dict[str, Array]:
        return {one.name: np.asarray(getattr(self, one.name)) for one in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Mesh:
        return cls(**{name: array if array.ndim else array.item() for name, array in arrays.items()})

    @cached_property
    def plane(self) -> Stereographic:
        return Stereographic(self.centre)

    @cached_property
    def coordinates(self) -> Floats:
        """Of the vertices, in degrees."""
        return self.plane.to_degrees(self.vertices)

    def corners(self, coordinates: Floats) -> Corners:
        points = self.plane.to_plane(coordinates)
        place, triangle = self._boxes.query(shapely.points(points))
        offsets = points[place] - self.vertices[self.triangles[triangle, 0]]
        weights = np.einsum("pvk,pk->pv", self._gradients[triangle], offsets) + np.array([1, 0, 0])
        inside = weights.min(axis=1) > -ON_THE_EDGE
        found = Corners(np.zeros((len(points), 3), dtype=np.int64), np.zeros((len(points), 3)))
        found.vertices[place[inside]] = self.triangles[triangle[inside]]
        found.weights[place[inside]] = np.where(weights > ON_THE_EDGE, weights, 0)[inside]
        return found

    def interpolation(self, corners: Corners) -> sparse.csr_array:
        """What each place takes of each node, shape ``(num_places, size)``."""
        vertices, weights = corners
        taken = (vertices < self.size) & (weights > 0)
        return sparse.csr_array((weights[taken], (taken.nonzero()[0], vertices[taken])), (len(vertices), self.size))

    def outwardness(self, corners: Corners) -> Floats:
        """0 on the inner mesh. It rises to 1 across the first triangles around that, and stays there."""
        inner = (corners.weights * (corners.vertices < self.num_inner)).sum(axis=1)
        return np.where(inner > 1 - 3 * ON_THE_EDGE, 0, 1 - inner)

    @cached_property
    def masses(self) -> Floats:
        """The area of ground that is nearest to each node, in km².

        A third of each of its triangles would give too much to a node beside larger ones, and lower the variance.
        """
        edges = self._stiffness.tocoo()
        squares = ((self.vertices[edges.row] - self.vertices[edges.col]) ** 2).sum(axis=1)
        flat = np.bincount(edges.row, -edges.data * squares / 4)
        return (flat * self.plane.shrinking(self.vertices) ** 2)[: self.size]

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """∫ ∇φᵢ · ∇φⱼ for the nodes' hat functions φ. The plane keeps angles, so this is the same on the sphere."""
        return self._stiffness[: self.size, : self.size]

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        local = np.abs(self._signed_areas)[:, None, None] * (self._gradients @ self._gradients.mT)
        rows, columns = np.repeat(self.triangles, 3, axis=1), np.tile(self.triangles, 3)
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))

    @cached_property
    def _opposite_sides(self) -> Floats:
        points = self.vertices[self.triangles]
        return points[:, [2, 0, 1]] - points[:, [1, 2, 0]]

    @cached_property
    def _signed_areas(self) -> Floats:
        return np.linalg.det(self._opposite_sides[:, :2]) / 2

    @cached_property
    def _gradients(self) -> Floats:
        """Of each corner's weight within each triangle, shape ``(num_triangles, 3, 2)``."""
        return self._opposite_sides[..., ::-1] * np.array([-1, 1]) / (2 * self._signed_areas[:, None, None])

    @cached_property
    def _boxes(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.vertices[self.triangles]))
