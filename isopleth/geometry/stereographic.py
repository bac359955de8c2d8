"""A flat map of the sphere that keeps angles, so that on it only areas need correcting."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isopleth.arrays import Floats
from isopleth.geometry.sphere import EARTH_RADIUS_KM, to_cartesian


@dataclass(frozen=True)
class Stereographic:
    """Km to the east and north of a ``centre``, which is in degrees. They are true there, and stretched elsewhere."""

    centre: Floats

    @classmethod
    def around(cls, coordinates: Floats) -> Stereographic:
        """Centred on the middle of the box that holds some places, which a crowd of them does not move."""
        points = to_cartesian(coordinates)
        return cls(_to_degrees(points.min(axis=0) + points.max(axis=0)))

    def to_plane(self, coordinates: Floats) -> Floats:
        local = to_cartesian(coordinates) @ self._axes.T
        return 2 * local[:, :2] / np.maximum(1 + local[:, 2:] / EARTH_RADIUS_KM, 1e-12)

    def to_degrees(self, plane: Floats) -> Floats:
        shrinking = self.shrinking(plane)[:, None]
        return _to_degrees(np.hstack([plane * shrinking, EARTH_RADIUS_KM * (2 * shrinking - 1)]) @ self._axes)

    @staticmethod
    def shrinking(plane: Floats) -> Floats:
        """How long on the ground a km of the plane is, at each point."""
        return 1 / (1 + (plane**2).sum(axis=-1) / (2 * EARTH_RADIUS_KM) ** 2)

    @cached_property
    def _axes(self) -> Floats:
        """East, north and up at the centre."""
        lon, up = np.radians(self.centre[0]), to_cartesian(self.centre) / EARTH_RADIUS_KM
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        return np.array([east, np.cross(up, east), up])


def _to_degrees(points: Floats) -> Floats:
    x, y, z = points.T
    return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))
