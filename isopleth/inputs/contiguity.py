"""Which polygons touch, allowing for borders that were not drawn exactly.

libpysal has no tolerance for rook neighbours, and its tolerance for others is in the map's units and not in metres.
"""

import numpy as np
import shapely

from isopleth.arrays import Flags, Floats, Integers
from isopleth.errors import LimitExceededError
from isopleth.geometry.polygons import Geometries
from isopleth.geometry.sphere import EARTH_RADIUS_KM
from isopleth.inputs.outlines import Outlines
from isopleth.limits import Limits

_METRES_A_DEGREE = np.radians(1000 * EARTH_RADIUS_KM)
_DEFAULT_TOLERANCE_M = 1.0
# Below this, rounding would decide.
_LEAST_TOLERANCE_M = 1e-6
_QUERY_CHUNK = 256


def touching_pairs(outlines: Outlines, rook: bool, tolerance_m: float | None, limits: Limits) -> Integers:
    """Pairs of polygons within the tolerance of each other; for ``rook``, along more than a corner."""
    plane = _Plane(outlines, limits)
    if tolerance_m is None:
        # On a map of small plots, a metre would reach over a neighbour to the next.
        tolerance_m = min(_DEFAULT_TOLERANCE_M, float(np.sqrt(np.median(shapely.area(plane.shapes)))) / 50)
    tolerance_m = max(tolerance_m, _LEAST_TOLERANCE_M)
    shapes, owner = plane.with_copies_across_180(tolerance_m)
    pairs = plane.nearby(shapely.bounds(shapes), tolerance_m)
    pairs = pairs[owner[pairs[:, 0]] != owner[pairs[:, 1]]]
    pairs = pairs[_within(plane, shapes, pairs, tolerance_m)]
    if rook:
        pairs = pairs[_share_a_border(plane, shapes, pairs, tolerance_m)]
    return owner[pairs]


class _Plane:
    """Shapes in metres: projected ones as they are, and others as degrees scaled by a degree's length on the equator.

    Scaling keeps straight sides straight, so a corner that lies on a neighbour's side stays on it. East-west
    lengths are then too long by a factor that `squeeze` undoes, place by place.
    """

    def __init__(self, outlines: Outlines, limits: Limits) -> None:
        self.limits = limits
        self.is_geographic = outlines.projected is None
        scaled = outlines.projected
        self.shapes = (
            shapely.transform(outlines.degrees, lambda xy: xy * _METRES_A_DEGREE) if scaled is None else scaled
        )

    def squeeze(self, y: Floats) -> Floats:
        return np.maximum(np.cos(np.radians(y / _METRES_A_DEGREE)), 1e-3) if self.is_geographic else np.ones_like(y)

    def reach(self, bounds: Floats, tolerance: float) -> Floats:
        """The most that the tolerance can be, east to west, within each box."""
        return tolerance / self.squeeze(np.abs(bounds[:, [1, 3]]).max(axis=1))

    def with_copies_across_180(self, tolerance: float) -> tuple[Geometries, Integers]:
        """The shapes and a copy, one turn to the west, of each that reaches 180°; and the region of each."""
        bounds = shapely.bounds(self.shapes)
        at_edge = self.is_geographic & (bounds[:, 2] + self.reach(bounds, tolerance) >= 180 * _METRES_A_DEGREE)
        copies = shapely.transform(self.shapes[at_edge], lambda xy: xy - np.array([360 * _METRES_A_DEGREE, 0]))
        return np.concatenate([self.shapes, copies]), np.concatenate([np.arange(len(bounds)), np.flatnonzero(at_edge)])

    def nearby(self, bounds: Floats, tolerance: float) -> Integers:
        """Pairs of boxes, the lower index first, that may be within the tolerance."""
        margin = np.column_stack([self.reach(bounds, tolerance), np.full(len(bounds), tolerance)])
        boxes = shapely.box(*(bounds + np.hstack([-margin, margin])).T)
        tree, found, count = shapely.STRtree(boxes), [np.empty((0, 2), np.int64)], 0
        for start in range(0, len(boxes), _QUERY_CHUNK):
            pairs = tree.query(boxes[start : start + _QUERY_CHUNK]).T + np.array([start, 0])
            found.append(pairs[pairs[:, 0] < pairs[:, 1]])
            count += len(found[-1])
            if count > self.limits.max_edges + 4 * len(boxes):
                raise LimitExceededError(
                    "max_edges", self.limits.max_edges, "Too many polygons overlap or nearly touch"
                )
        return np.concatenate(found)


def _within(plane: _Plane, shapes: Geometries, pairs: Integers, tolerance: float) -> Flags:
    first, second = shapes[pairs.T]
    shapely.prepare(shapes)
    near = shapely.intersects(first, second)
    apart = np.flatnonzero(~near)
    reach = plane.reach(shapely.bounds(first[apart]), tolerance)
    apart = apart[shapely.dwithin(first[apart], second[apart], reach)]
    near[apart] = shapely.dwithin(first[apart], second[apart], tolerance)
    # The rest are near enough only if the gap runs east to west: measure them in true metres.
    for pair in apart[~near[apart]]:
        gap_y = shapely.get_coordinates(shapely.shortest_line(first[pair], second[pair]))[:1, 1]
        scale = np.array([plane.squeeze(gap_y)[0], 1])
        true_first, true_second = shapely.transform([first[pair], second[pair]], scale.__mul__)
        shapely.prepare(true_first)
        near[pair] = shapely.dwithin(true_first, true_second, tolerance)
    return near


def _share_a_border(plane: _Plane, shapes: Geometries, pairs: Integers, tolerance: float) -> Flags:
    """Which touching pairs run together for more than twice the tolerance, or overlap by more than its square."""
    sides, owner = _sides(shapes)
    order = np.lexsort(sides.T)
    sides, owner = sides[order], owner[order]
    # Most borders are drawn with the same sides on both polygons, which sorting brings together.
    twin = np.flatnonzero((sides[1:] == sides[:-1]).all(axis=1))
    shared = _sum_by_pair(
        pairs, owner[twin], owner[twin + 1], _run_together(plane, sides[twin], sides[twin], tolerance)
    )
    undecided = shared <= 2 * tolerance
    loose = np.isin(owner, pairs[undecided])
    loose[twin] = loose[twin + 1] = False
    sides, owner = sides[loose], owner[loose]
    bounds = np.hstack([np.minimum(sides[:, :2], sides[:, 2:]), np.maximum(sides[:, :2], sides[:, 2:])])
    one, other = plane.nearby(bounds, tolerance).T
    shared += _sum_by_pair(pairs, owner[one], owner[other], _run_together(plane, sides[one], sides[other], tolerance))
    border = shared > 2 * tolerance

    boxes = shapely.bounds(shapes)[pairs]
    common = (boxes[:, :, 2:].min(axis=1) - boxes[:, :, :2].max(axis=1)).clip(0).prod(axis=1)
    least_area = 4 * tolerance * plane.reach(boxes[:, 0], tolerance)
    unsure = np.flatnonzero(~border & (common > least_area))
    border[unsure] = shapely.area(shapely.intersection(*shapes[pairs[unsure].T])) > least_area[unsure]
    return border


def _sides(shapes: Geometries) -> tuple[Floats, Integers]:
    """Every side as (x0, y0, x1, y1) with its lower end first, and its shape."""
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    is_side = (ring[1:] == ring[:-1]) & (points[1:] != points[:-1]).any(axis=1)
    sides = np.hstack([points[:-1], points[1:]])[is_side]
    backwards = (sides[:, 0] > sides[:, 2]) | ((sides[:, 0] == sides[:, 2]) & (sides[:, 1] > sides[:, 3]))
    sides[backwards] = sides[backwards][:, [2, 3, 0, 1]]
    return sides, shape_of_part[part_of_ring[ring[1:][is_side]]]


def _run_together(plane: _Plane, one: Floats, other: Floats, tolerance: float) -> Floats:
    """The length of each of ``one`` along which ``other`` lies within the tolerance, if they are about parallel."""
    squeeze = plane.squeeze(one[:, 1])
    # As complex numbers, turned so that `one` runs from 0 along the real axis.
    direction, start, end = (
        (point[:, 0] - one[:, 0]) * squeeze + 1j * (point[:, 1] - one[:, 1])
        for point in (one[:, 2:], other[:, :2], other[:, 2:])
    )
    length = np.abs(direction)
    start, end = np.array([start, end]) * np.exp(-1j * np.angle(direction))
    low, high = np.sort([start.real, end.real], axis=0).clip(0, length)
    slope = np.divide(
        (end - start).imag, (end - start).real, out=np.zeros_like(length), where=high - low > _LEAST_TOLERANCE_M
    )
    offsets = start.imag + slope * (np.array([low, high]) - start.real)
    return np.where(
        (np.abs(offsets) <= tolerance).all(axis=0) & (np.abs(slope) < 0.5) & (high - low > _LEAST_TOLERANCE_M),
        high - low,
        0,
    )


def _sum_by_pair(pairs: Integers, one: Integers, other: Integers, lengths: Floats) -> Floats:
    keys = np.concatenate([pairs, np.sort(np.column_stack([one, other]), axis=1)]) @ np.array([1 << 32, 1])
    group = np.unique(keys, return_inverse=True)[1]
    totals = np.zeros(len(keys))
    np.add.at(totals, group[len(pairs) :], lengths)
    return totals[group[: len(pairs)]]
