"""Polygons that reach across 180°, or whose longitudes run to 360."""

import numpy as np
import shapely
from shapely.affinity import translate

from isopleth.arrays import Floats
from isopleth.geometry.polygons import Geometries, polygons_of
from isopleth.inputs.crs import wrap_longitudes


def unwrap(polygons: Geometries) -> Geometries:
    """Make each ring continuous, so that a side from 179 to -179 is two degrees long. Longitudes may then pass 180."""
    bounds = shapely.bounds(polygons)
    unwrapped = polygons.copy()
    for index in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        unwrapped[index] = shapely.MultiPolygon([_unwrap_part(part) for part in shapely.get_parts(polygons[index])])
    return unwrapped


def _unwrap_part(polygon: shapely.Polygon) -> shapely.Polygon:
    if polygon.is_empty:
        return polygon
    shell, *holes = (_unwrap_ring(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon))
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    return shapely.Polygon(shell, [hole + np.array([360 * round((middle - hole[0, 0]) / 360), 0]) for hole in holes])


def _unwrap_ring(ring: Floats) -> Floats:
    # Whole turns are counted, since `np.unwrap` would change the last digits of the corners that neighbours share.
    steps = np.diff(ring[:, 0])
    turns = np.concatenate([[0], np.cumsum(np.where(np.abs(steps) > 180, -np.sign(steps), 0))])
    unwrapped = np.column_stack([ring[:, 0] + 360 * turns, ring[:, 1]])
    width = np.ptp(unwrapped[:, 0])
    # A band round the world, or Antarctica, is drawn with a side from one edge of the map to the other.
    spans_the_map = (np.abs(np.abs(steps) - 360) < 1e-6).any()
    if width > 720 or (spans_the_map and (turns[-1] != 0 or width < 1e-6)):
        return ring
    if turns[-1] != 0:
        pole = np.copysign(90, ring[:, 1].mean())
        return np.vstack([unwrapped, [unwrapped[-1, 0], pole], [unwrapped[0, 0], pole], unwrapped[0]])
    return unwrapped


def cut(polygons: Geometries) -> Geometries:
    """Bring valid polygons within ±180°, in two pieces where they cross it."""
    bounds = shapely.bounds(polygons)
    within = polygons.copy()
    is_east = (bounds[:, 0] >= 180) & (bounds[:, 2] <= 540)
    within[is_east] = shapely.transform(polygons[is_east], lambda degrees: degrees - np.array([360, 0]))
    for index in np.flatnonzero(((bounds[:, 0] < -180) | (bounds[:, 2] > 180)) & ~is_east):
        first, last = np.floor((bounds[index, [0, 2]] + 180) / 360)
        pieces = [
            translate(polygons[index].intersection(shapely.box(shift - 180, -90, shift + 180, 90)), -shift)
            for shift in 360 * np.arange(first, last + 1)
        ]
        within[index] = shapely.MultiPolygon(list(polygons_of(pieces)))
    return within


def centroids(outlines: Geometries) -> Floats:
    """Each outline's centroid in degrees, with its pieces on either side of 180° taken together."""
    centres = shapely.get_coordinates(shapely.centroid(outlines))
    bounds = shapely.bounds(outlines)
    for index in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        parts = polygons_of(outlines[index])
        areas, points = shapely.area(parts), shapely.get_coordinates(shapely.centroid(parts))
        points[:, 0] += 360 * np.round((points[areas.argmax(), 0] - points[:, 0]) / 360)
        centres[index] = np.average(points, axis=0, weights=areas)
    return wrap_longitudes(centres)
