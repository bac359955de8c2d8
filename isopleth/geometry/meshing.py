"""Laying a `Mesh` over some sites: nodes at the sites themselves, and around them lattices of ever wider steps."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree

from isopleth.arrays import Flags, Floats, Integers
from isopleth.geometry.mesh import Mesh
from isopleth.geometry.sphere import KM_A_DEGREE, extent_km
from isopleth.geometry.stereographic import Stereographic
from isopleth.geometry.thinning import spaced_out

# A node of a lattice is a pair of whole numbers, which multiply these two steps.
STEPS = np.array([[1, 0], [0.5, 0.75**0.5]])
SELF_AND_NEIGHBOURS = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])
# Gaps between places are covered up to this share of the map's width, or this many of their usual steps.
WIDEST_GAP_SHARE, WIDEST_GAP_STEPS = 0.15, 3.0
# The regions are covered up to this share of that width from the places.
REGION_REACH = 0.25
# In finding gaps, one place stands for all in its cell of a grid with this many across.
CELLS_ACROSS = 64
# Each coarser lattice reaches this many of its own steps from the footprint; and more around a finer mesh, or the
# error from outside would stay as the spacing shrinks.
LEAST_RING_STEPS, RING_STEPS_A_ROOT_NODE = 2.0, 0.08
# Nodes that are at least a spacing apart are usually this many from their neighbours.
USUAL_SIDE = 1.3
RIM_VERTICES = 12
# The finest spacing that is chosen, and the finest that can be triangulated safely, as shares of the width.
FINEST_CHOSEN, FINEST_POSSIBLE = 1 / 100, 1 / 5_000


class Footprint:
    """What the inner mesh covers: some sites, the outlines of any regions near them, and the gaps between all those.

    Attributes:
        width_km: The distance across the sites; 1 if they are one.
    """

    def __init__(self, sites: Floats, outlines: NDArray[np.object_] | None = None) -> None:
        self.plane, self.width_km = Stereographic.around(sites), max(extent_km(sites), 0.01) if len(sites) > 1 else 1.0
        # In an order that favours no direction, and does not depend on that of the rows.
        shuffled = np.random.default_rng(0).permutation(np.unique(sites, axis=0))
        self._sites, self._outlines = self.plane.to_plane(shuffled), outlines

    @property
    def least_shrinking(self) -> float:
        """At the site that is farthest from the centre: the spacing on the ground, over that stated."""
        return float(self.plane.shrinking(self._sites).min())

    def spacing_for(self, num_nodes: int, finest: float = FINEST_CHOSEN) -> float:
        """About the finest spacing, to two digits, at which the footprint has at most so many nodes."""
        spacing = max(1.05 * finest * self.width_km, (self._between.area / num_nodes / 2) ** 0.5)
        while self._inner(spacing := float(f"{spacing:.2g}"), num_nodes) is None:
            spacing *= 1.1
        return spacing

    def mesh(self, spacing_km: float, most_nodes: int) -> Mesh | None:
        """None if the footprint would have more nodes than that."""
        if spacing_km < FINEST_POSSIBLE * self.width_km or (nodes := self._inner(spacing_km, most_nodes)) is None:
            return None
        count, reach = len(nodes), max(LEAST_RING_STEPS, RING_STEPS_A_ROOT_NODE * len(nodes) ** 0.5)
        for doublings, ring in enumerate(reversed(self._within(spacing_km, reach) or ()), start=1):
            clearance = max(USUAL_SIDE, 0.99 * 2 ** (doublings - 1)) * spacing_km
            nodes = _joined(nodes, ring @ STEPS * spacing_km, clearance)
        angles = 2 * np.pi * np.arange(RIM_VERTICES) / RIM_VERTICES
        rim = 2 * np.linalg.norm(nodes, axis=1).max() * np.column_stack([np.cos(angles), np.sin(angles)])
        triangulation = Delaunay(np.vstack([nodes, rim]))
        is_inner = np.arange(triangulation.npoints) < count
        is_inner[triangulation.simplices[triangulation.find_simplex(self._places)]] = True
        order = np.argsort(~is_inner, kind="stable")
        vertices, triangles = triangulation.points[order], np.argsort(order)[triangulation.simplices]
        return Mesh(self.plane.centre, vertices, triangles, spacing_km, int(is_inner.sum()), len(nodes))

    def _inner(self, spacing: float, most_nodes: int) -> Floats | None:
        """As many of the sites as the spacing allows, then of the regions' borders, and then a lattice in the gaps.

        Rows at a node hold it firmly. On a plain lattice, rows at the edge pull the nodes beyond them to extremes.
        """
        if (coarser := self._within(spacing, 1.0, most_nodes)) is None:
            return None
        lattice = _halved(coarser[-1] // 2) @ STEPS * spacing
        places = self._places[np.sort(_one_a_cell(self._places, spacing / 8))]
        nodes = _joined(places[spaced_out(places, spacing)], lattice[self._is_beside_gaps(lattice, 0)], spacing)
        return nodes if len(nodes) <= most_nodes else None

    def _within(self, spacing: float, reach: float, most_nodes: float = np.inf) -> list[Integers] | None:
        """Of each coarser lattice, the finest last: the nodes within ``reach`` of its steps of the footprint."""
        radius = max(np.linalg.norm(self._places, axis=1).max(), self.width_km / 2)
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
        spread = shapely.multipoints(self._places[_one_a_cell(self._places, self.width_km / CELLS_ACROSS)])
        triangles = shapely.get_parts(shapely.delaunay_triangles(spread))
        sides = np.linalg.norm(np.diff(shapely.get_coordinates(triangles).reshape(-1, 4, 2), axis=1), axis=2)
        widest = self.width_km * max(WIDEST_GAP_SHARE, WIDEST_GAP_STEPS / len(self._sites) ** 0.5)
        shape = shapely.union_all(triangles[sides.max(axis=1) <= widest])
        shapely.prepare(shape)
        return shape


def _joined(nodes: Floats, more: Floats, clearance: float) -> Floats:
    return np.vstack([nodes, more[KDTree(nodes).query(more)[0] >= clearance]])


def _one_a_cell(points: Floats, side: float) -> Integers:
    return np.unique(_keys(np.floor(points / side).astype(np.int64)), return_index=True)[1]


def _halved(nodes: Integers) -> Integers:
    """The nodes at and around these, in the lattice of half the spacing."""
    return _distinct((2 * nodes[:, None] + SELF_AND_NEIGHBOURS).reshape(-1, 2))


def _distinct(nodes: Integers) -> Integers:
    return nodes[np.unique(_keys(nodes), return_index=True)[1]]


def _keys(pairs: Integers) -> Integers:
    return pairs[:, 1] * 2**32 + pairs[:, 0]
