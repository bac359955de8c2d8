"""Distances on the sphere."""

import numpy as np

from isopleth.arrays import Floats

EARTH_RADIUS_KM = 6378.137
KM_A_DEGREE = EARTH_RADIUS_KM * np.pi / 180
# The EPSG code of longitude and latitude.
WGS84 = 4326


def to_cartesian(coordinates: Floats) -> Floats:
    """Points in km from the Earth's centre, shape ``(..., 3)``, for WGS84 degrees of shape ``(..., 2)``.

    The Euclidean distance between two of them is their chord.
    """
    angles, points = np.radians(coordinates), np.empty((*coordinates.shape[:-1], 3))
    cosines, sines = np.cos(angles), np.sin(angles)
    points[..., 0], points[..., 1] = cosines[..., 1] * cosines[..., 0], cosines[..., 1] * sines[..., 0]
    points[..., 2] = sines[..., 1]
    return EARTH_RADIUS_KM * points


def extent_km(coordinates: Floats) -> float:
    """The distance across a set of points, found by two sweeps to the farthest point."""
    points = to_cartesian(coordinates)
    end = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
    return float(np.linalg.norm(points - end, axis=1).max())
