"""Turns areas into the weighted places whose mean stands for theirs."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.arrays import Floats, Integers
from isopleth.geometry.polygons import polygons_of
from isopleth.limits import Limits
from isopleth.prediction.geography import Geography

# Each point of an area stands for a cell, whose share inside the outline is counted on this many sub-cells a side.
SUBDIVISIONS = 4
# Bounds the work on a thin shape in a large box.
MOST_SAMPLES_A_POINT = 400


class Members(NamedTuple):
    """A row for each place of each area."""

    area: Integers
    coordinates: Floats
    region: Integers
    weight: Floats


def surface_areas(shapes: NDArray[np.object_]) -> Floats:
    """Areas on the sphere, in square degrees at the equator."""

    def equal_area(degrees: Floats) -> Floats:
        return np.column_stack([degrees[:, 0], np.degrees(np.sin(np.radians(degrees[:, 1])))])

    return shapely.area(shapely.transform(shapes, equal_area))


def touching(polygons: NDArray[np.object_], tree: shapely.STRtree, limits: Limits) -> tuple[Integers, Integers]:
    """Each pair of a polygon and a shape of the tree that meet. Overlapping polygons could make billions."""
    found, count = [], 0
    for shapes in (tree.query(polygon, predicate="intersects") for polygon in polygons):
        found.append(shapes)
        count += len(shapes)
        limits.check("max_places", count, "or more places to average")
    return np.repeat(np.arange(len(found)), [len(shapes) for shapes in found]), np.concatenate(found)


def pieces(
    polygons: NDArray[np.object_], geography: Geography, limits: Limits
) -> tuple[Integers, Integers, NDArray[np.object_]]:
    """The polygon, the region and the shape of each piece of a region in a polygon."""
    assert geography.outlines is not None
    area, region = touching(polygons, geography.outline_tree, limits)
    shapes = shapely.intersection(polygons[area], geography.outlines[region])
    real = surface_areas(shapes) > 0
    return area[real], region[real], shapes[real]


def overlaps(polygons: NDArray[np.object_], geography: Geography, limits: Limits) -> Members:
    """A member for each of the `pieces`."""
    area, region, shapes = pieces(polygons, geography, limits)
    return Members(area, shapely.get_coordinates(shapely.centroid(shapes)), region, surface_areas(shapes))


def spread(wholes: Members, shapes: NDArray[np.object_], each: int) -> Members:
    """Share the weight of each member among about ``each`` points over its shape."""
    coordinates, shares = zip(*(fill(shape, each) for shape in shapes), strict=True)
    owner = np.repeat(np.arange(len(shapes)), [len(share) for share in shares])
    weight = wholes.weight[owner] * np.concatenate(shares)
    return Members(wholes.area[owner], np.vstack(coordinates), wholes.region[owner], weight)


def fill(shape: shapely.Geometry, count: int) -> tuple[Floats, Floats]:
    """About ``count`` evenly spread points of a shape, and the share of its area that each stands for."""
    parts = polygons_of(shape)
    sizes = surface_areas(parts)
    points, shares = [], []
    for part, share in zip(parts, sizes / sizes.sum(), strict=True):
        found, weights = _fill_polygon(part, count * share)
        points.append(found)
        shares.append(share * weights / weights.sum())
    return np.vstack(points), np.concatenate(shares)


def _fill_polygon(polygon: shapely.Polygon, count: float) -> tuple[Floats, Floats]:
    west, south, east, north = polygon.bounds
    narrowing = max(math.cos(math.radians((south + north) / 2)), 0.01)
    width, height = (east - west) * narrowing, north - south
    cells = count * min(width * height / (polygon.area * narrowing), MOST_SAMPLES_A_POINT / SUBDIVISIONS**2)
    columns = round(np.clip(math.sqrt(cells * width / height), 1, max(cells, 1)))
    rows = max(round(cells / columns), 1)
    row, column = np.divmod(np.arange(rows * columns * SUBDIVISIONS**2), columns * SUBDIVISIONS)
    lon = west + (east - west) * (column + 0.5) / (columns * SUBDIVISIONS)
    lat = south + height * (row + 0.5) / (rows * SUBDIVISIONS)
    inside = shapely.intersects_xy(polygon, lon, lat)
    if not inside.any():
        return shapely.get_coordinates(polygon.point_on_surface()), np.ones(1)
    cell = np.unique((row // SUBDIVISIONS * columns + column // SUBDIVISIONS)[inside], return_inverse=True)[1]
    weight = np.cos(np.radians(lat[inside]))
    totals = np.bincount(cell, weight).astype(float)
    return np.column_stack([np.bincount(cell, weight * axis[inside]) / totals for axis in (lon, lat)]), totals
