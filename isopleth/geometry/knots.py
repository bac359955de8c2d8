"""The lattice of knots on which a field over some regions is drawn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree
from shapely.affinity import translate

from isopleth.arrays import Floats, Integers
from isopleth.geometry.sphere import KM_A_DEGREE

# A square's corners, in steps to the east and to the north.
CORNERS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])


@dataclass(frozen=True)
class Knots:
    """Some of the points of a lattice in degrees. Between them a field is bilinear.

    Attributes:
        origin, step: A longitude and a latitude each. The lattice runs east from its origin, across 180° if need be.
        indices: Each knot's steps from the origin, shape ``(num_knots, 2)``.
    """

    origin: Floats
    step: Floats
    indices: Integers

    @classmethod
    def over(cls, outlines: NDArray[np.object_], count: int) -> Knots:
        """The corners of the squares that meet some outlines; at most ``count``, and not many fewer."""
        lon, lat = shapely.get_coordinates(outlines).T
        around = np.unique(lon % 360)
        gaps = np.diff(around, prepend=around[-1] - 360)
        origin = np.array([around[gaps.argmax()] - gaps.max() / 1e3, lat.min()])
        parts = shapely.get_parts(outlines)
        # Each part is moved whole, so that none is torn where the lattice begins.
        turns = np.floor((shapely.bounds(parts)[:, 0] - origin[0]) / 360)
        parts = np.array([translate(part, -360 * turn) for part, turn in zip(parts, turns, strict=True)])
        tree, span = shapely.STRtree(parts), shapely.total_bounds(parts)[2:] - origin
        shape = np.array([1 / max(np.cos(np.radians((lat.min() + lat.max()) / 2)), 0.05), 1])
        # Scattered islands have little area, and a lattice that suited it would have too many squares to try.
        side = np.sqrt(max(shapely.area(parts).sum(), span.prod() / 100) / shape[0] / count)
        while True:
            step = side * shape
            squares = np.indices(np.floor(span / step).astype(int) + 1).reshape(2, -1).T
            boxes = shapely.box(*(origin + squares * step).T, *(origin + (squares + 1) * step).T)
            met = squares[np.unique(tree.query(boxes, predicate="intersects")[0])]
            if len(indices := np.unique((met[:, None] + CORNERS).reshape(-1, 2), axis=0)) <= count:
                return cls(origin, step, indices)
            side *= max(np.sqrt(len(indices) / count), 1.03)

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def coordinates(self) -> Floats:
        lon, lat = (self.origin + self.indices * self.step).T
        return np.column_stack([(lon + 180) % 360 - 180, lat])

    @property
    def spacing_km(self) -> float:
        return float(self.step[1] * KM_A_DEGREE)

    def corners(self, coordinates: Floats) -> tuple[Integers, Floats]:
        """The four knots round each place, and their weights. The nearest knot stands for one that is not there."""
        middle = self.origin[0] + self.step[0] * self.indices[:, 0].max() / 2
        lon = middle + (coordinates[:, 0] - middle + 180) % 360 - 180
        square, share = np.divmod((np.column_stack([lon, coordinates[:, 1]]) - self.origin) / self.step, 1)
        weights = np.where(CORNERS, share[:, None], 1 - share[:, None]).prod(axis=2)
        return self._tree.query(square[:, None] + CORNERS)[1], weights

    def interpolation(self, corners: Integers, weights: Floats) -> sparse.csr_array:
        """From values at the knots to values at places."""
        starts = len(CORNERS) * np.arange(len(corners) + 1)
        return sparse.csr_array((weights.ravel(), corners.ravel(), starts), (len(corners), len(self)))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.indices)
