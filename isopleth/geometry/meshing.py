"""Laying a `Mesh` over some places: a lattice of equilateral triangles, whose spacing keeps doubling outside."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree

from isopleth.arrays import Flags, Floats, Integers
from isopleth.geometry.mesh import Mesh
from isopleth.geometry.sphere import KM_A_DEGREE, extent_km
from isopleth.geometry.stereographic import Stereographic

# A node is a pair of whole numbers, which multiply these two steps.
STEPS = np.array([[1, 0], [0.5, 0.75**0.5]])
SELF_AND_NEIGHBOURS = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])
# Gaps between places are covered up to this share of the map's width, or this many of their usual steps.
WIDEST_GAP_SHARE, WIDEST_GAP_STEPS = 0.15, 3.0
# The regions are covered up to this share of that width from the places.
REGION_REACH = 0.25
# In finding gaps, one place stands for all in its cell of a grid with this many across.
CELLS_ACROSS = 64
# Each coarser lattice reaches this many of its own steps from the footprint; and more around a larger lattice, or the
# error from outside would stay as the spacing shrinks.
LEAST_RING_STEPS, RING_STEPS_A_ROOT_NODE = 1.5, 0.06
RIM_VERTICES = 12
# The finest spacing that is chosen, and the finest that can be triangulated safely, as shares of the width.
FINEST_CHOSEN, FINEST_POSSIBLE = 1 / 100, 1 / 5_000


class Footprint:
    """What the lattice covers: some sites, the outlines of any regions near them, and the gaps between all those.

    Attributes:
        width_km: The distance across the sites; 1 if they are one.
    """

    def __init__(self, sites: Floats, outlines: NDArray[np.object_] | None = None) -> None:
        self.plane, self.width_km = Stereographic.around(sites), max(extent_km(sites), 0.01) if len(sites) > 1 else 1.0
        self._sites, self._outlines = self.plane.to_plane(sites), outlines

    @property
    def least_shrinking(self) -> float:
        """At the site that is farthest from the centre: the lattice's spacing on the ground, over that stated."""
        return float(self.plane.shrinking(self._sites).min())

    def spacing_for(self, num_nodes: int, finest: float = FINEST_CHOSEN) -> float:
        """About the finest spacing, to two digits, at which the lattice has at most so many nodes."""
        spacing = max(1.05 * finest * self.width_km, (self._between.area / num_nodes) ** 0.5)
        while self._lattice(spacing := float(f"{spacing:.2g}"), num_nodes) is None:
            spacing *= 1.1
        return spacing

    def mesh(self, spacing_km: float, most_nodes: int) -> Mesh | None:
        """None if the lattice would have more nodes than that."""
        if spacing_km < FINEST_POSSIBLE * self.width_km or (inner := self._lattice(spacing_km, most_nodes)) is None:
            return None
        reach = max(LEAST_RING_STEPS, RING_STEPS_A_ROOT_NODE * len(inner) ** 0.5)
        nodes = np.vstack([inner, *(self._within(spacing_km, reach) or ())])
        points = nodes[np.sort(np.unique(_keys(nodes), return_index=True)[1])] @ STEPS * spacing_km
        angles = 2 * np.pi * np.arange(RIM_VERTICES) / RIM_VERTICES
        rim = 2 * np.linalg.norm(points, axis=1).max() * np.column_stack([np.cos(angles), np.sin(angles)])
        vertices = np.vstack([points, rim])
        triangles = Delaunay(vertices).simplices.astype(np.int64)
        return Mesh(self.plane.centre, vertices, triangles, spacing_km, len(inner), len(points))

    def _lattice(self, spacing: float, most_nodes: int) -> Integers | None:
        """The corners of each triangle that has a place in it, and the nodes in or beside the gaps."""
        if (coarser := self._within(spacing, 1.0, most_nodes)) is None:
            return None
        near = _halved(coarser[-1] // 2)
        near = near[self._is_beside_gaps(near @ STEPS * spacing, spacing / 2)]
        whole, part = np.divmod(self._places @ np.linalg.inv(STEPS * spacing), 1)
        corners = [whole + (part.sum(axis=1, keepdims=True) > 1), whole + np.array([1, 0]), whole + np.array([0, 1])]
        nodes = _distinct(np.vstack([near, *corners]).astype(np.int64))
        return nodes if len(nodes) <= most_nodes else None

    def _within(self, spacing: float, reach: float, most_nodes: float = np.inf) -> list[Integers] | None:
        """Of each coarser lattice, the finest last: the nodes within ``reach`` of its steps of the footprint."""
        radius = np.linalg.norm(self._places, axis=1).max()
        doublings = int(np.log2(max(4 * radius / spacing, 1))) + 1
        around = np.arange(-int(2 * reach) - 2, int(2 * reach) + 3)
        nodes, found = np.stack(np.meshgrid(around, around), axis=-1).reshape(-1, 2), []
        for factor in 2 ** np.arange(doublings, 0, -1):
            points, km = nodes * factor @ STEPS * spacing, reach * factor * spacing
            nodes = nodes[(self._tree.query(points)[0] <= km) | self._is_beside_gaps(points, km)]
            if len(nodes) > most_nodes:
                return None
            found.append(nodes * factor)
            nodes = _halved(nodes)
        return found

    def _is_beside_gaps(self, points: Floats, km: float) -> Flags:
        return shapely.dwithin(self._between, shapely.points(points), km)

    @cached_property
    def _places(self) -> Floats:
        if self._outlines is None:
            return self._sites
        step = max(self.width_km / CELLS_ACROSS / KM_A_DEGREE, shapely.length(self._outlines).sum() / 100_000)
        borders = self.plane.to_plane(shapely.get_coordinates(shapely.segmentize(self._outlines, step)))
        gaps = KDTree(self._sites).query(borders, distance_upper_bound=REGION_REACH * self.width_km)[0]
        return np.vstack([self._sites, borders[np.isfinite(gaps)]])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._places)

    @cached_property
    def _between(self) -> shapely.Geometry:
        """The gaps: those triangles between the places that have no long side."""
        cells = np.floor(self._places * CELLS_ACROSS / self.width_km).astype(np.int64)
        spread = shapely.multipoints(self._places[np.unique(_keys(cells), return_index=True)[1]])
        triangles = shapely.get_parts(shapely.delaunay_triangles(spread))
        sides = np.linalg.norm(np.diff(shapely.get_coordinates(triangles).reshape(-1, 4, 2), axis=1), axis=2)
        widest = self.width_km * max(WIDEST_GAP_SHARE, WIDEST_GAP_STEPS / len(self._sites) ** 0.5)
        shape = shapely.union_all(triangles[sides.max(axis=1) <= widest])
        shapely.prepare(shape)
        return shape


def _halved(nodes: Integers) -> Integers:
    """The nodes at and around these, in the lattice of half the spacing."""
    return _distinct((2 * nodes[:, None] + SELF_AND_NEIGHBOURS).reshape(-1, 2))


def _distinct(nodes: Integers) -> Integers:
    return nodes[np.unique(_keys(nodes), return_index=True)[1]]


def _keys(pairs: Integers) -> Integers:
    return pairs[:, 1] * 2**32 + pairs[:, 0]
