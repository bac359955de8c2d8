"""Points in polygons, and the polygons of any geometry."""

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.arrays import Floats, Integers

Geometries = NDArray[np.object_]


def polygons_of(geometry: shapely.Geometry | NDArray[np.object_]) -> NDArray[np.object_]:
    """Without the points and lines that an overlay leaves where shapes only touch."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[shapely.area(parts) > 0]


def locate(outlines: Geometries, coordinates: Floats) -> Integers:
    """The outline that holds each point, or -1. Where several do, as on a border, it is the first."""
    region = np.full(len(coordinates), len(outlines))
    rows = np.flatnonzero(~np.isnan(coordinates).any(axis=1))
    # A point on 180° is also on -180°.
    on_edge = rows[np.abs(coordinates[rows, 0]) == 180]
    points = shapely.points(np.vstack([coordinates[rows], coordinates[on_edge] * [-1, 1]]))
    outline, point = shapely.STRtree(points).query(outlines, predicate="intersects")
    np.minimum.at(region, np.concatenate([rows, on_edge])[point], outline)
    return np.where(region < len(outlines), region, -1)


def inner_points(outlines: Geometries) -> Floats:
    """A point within each outline. A centroid may lie outside, and so in another region."""
    return shapely.get_coordinates(shapely.point_on_surface(outlines))
