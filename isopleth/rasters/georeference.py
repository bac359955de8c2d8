"""Where a raster's cells lie on the Earth. A position is a column and a row, counted from the first cell's corner."""

import math
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from isopleth.arrays import Flags, Floats
from isopleth.geometry.lattice import SLACK, Lattice, onto_the_world, widen, wrap
from isopleth.geometry.polygons import polygons_of
from isopleth.geometry.sphere import KM_A_DEGREE
from schemas.surfaces import Box

WHOLE_WORLD = (-180.0, -90.0, 180.0, 90.0)
ECCENTRICITY_SQUARED = 0.00669438
# An outline's edges are straight in degrees, so they are cut this short before they are projected.
LONGEST_EDGE_DEGREES = 0.05


class Georeference:
    def __init__(self, crs: str, transform: tuple[float, ...], columns: int, rows: int) -> None:
        self.crs, self.columns, self.rows = CRS(crs), columns, rows
        self._steps, self._origin = np.reshape(transform, (2, 3))[:, :2], np.array(transform[2::3])
        self._is_wgs84 = self.crs.equals(CRS(4326), ignore_axis_order=True)
        self._in_degrees = self.crs.is_geographic and self.crs.axis_info[0].unit_name.lower().startswith("degree")
        self._projection = Transformer.from_crs(4326, self.crs, always_xy=True)
        corners = self._own(np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]]))
        self._bounds: Box = (*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist())

    def positions(self, coordinates: Floats) -> Floats:
        """Of WGS84 places; not finite where the system cannot hold one."""
        own = self._projected(coordinates)
        with np.errstate(invalid="ignore"):
            if self._in_degrees:
                own[:, 0] -= 360 * ((own[:, 0] - self._bounds[0]) // 360)
            return self._positions(own)

    def is_beyond(self, coordinates: Floats) -> Flags:
        """Which WGS84 places lie more than a cell off the raster."""
        own = self._projected(coordinates)
        with np.errstate(invalid="ignore"):
            if self._in_degrees:
                own[:, 0] -= 360 * np.round((own[:, 0] - np.mean(self._bounds[::2])) / 360)
            position = self._positions(own)
        return np.asarray(~((position >= -1) & (position <= [self.columns + 1, self.rows + 1])).all(axis=1))

    def coordinates(self, positions: Floats) -> Floats:
        """In WGS84; not finite off the Earth."""
        lon, lat = self._own(positions).T
        if not self._is_wgs84:
            lon, lat = self._projection.transform(lon.tolist(), lat.tolist(), direction="INVERSE")
        with np.errstate(invalid="ignore"):
            return np.column_stack([wrap(np.asarray(lon)), np.clip(lat, -90, 90)])

    def outline(self, shape: shapely.Geometry) -> shapely.Geometry:
        """The part of a WGS84 shape that lies on the raster, in positions."""
        parts = polygons_of(shape)
        if not self._is_wgs84:
            # Far from its own area, a projection may fold over or have no value.
            near = polygons_of(shapely.intersection(parts[:, None], self._surroundings).ravel())
            parts = shapely.transform(shapely.segmentize(near, LONGEST_EDGE_DEGREES), self._projected)
            parts = parts[np.isfinite(shapely.bounds(parts)).all(axis=1)]
        if self._in_degrees:
            parts = np.concatenate([shapely.transform(parts, np.array([turn, 0.0]).__add__) for turn in (-360, 0, 360)])
        parts, frame = shapely.transform(parts, self._positions), shapely.box(0, 0, self.columns, self.rows)
        parts = shapely.make_valid(parts[shapely.intersects(shapely.envelope(parts), frame)], method="structure")
        return shapely.multipolygons(polygons_of(shapely.intersection(parts, frame)))

    def areas(self, positions: Floats) -> Floats:
        """Of the cells centred there, in square km; zero off the Earth."""
        centre, *moved = (self.coordinates(positions + step) for step in ([0, 0], [1e-3, 0], [0, 1e-3]))
        with np.errstate(invalid="ignore"):
            across, down = (((ends - centre + 180) % 360 - 180) * 1e3 * KM_A_DEGREE for ends in moved)
            flat = np.abs(across[:, 0] * down[:, 1] - across[:, 1] * down[:, 0])
            return np.nan_to_num(flat * np.cos(np.radians(centre[:, 1])), posinf=0)

    def exact_areas(self, positions: Floats) -> Floats:
        """As `areas`, but on WGS84's ellipsoid, which differs from the sphere by up to 0.7%."""
        sine = np.sin(np.radians(np.nan_to_num(self.coordinates(positions)[:, 1])))
        return self.areas(positions) * (1 - ECCENTRICITY_SQUARED) / (1 - ECCENTRICITY_SQUARED * sine**2) ** 2

    @cached_property
    def box(self) -> Box:
        """Around it all, in WGS84."""
        west, south, east, north = self._bounds
        if not self._is_wgs84:
            try:
                west, south, east, north = self._projection.transform_bounds(*self._bounds, direction="INVERSE")
            except ProjError:
                return WHOLE_WORLD
            corners = np.array([[0, 0], [self.columns, 0], [0, self.rows], [self.columns, self.rows]])
            if not np.isfinite([west, south, east, north, *self.coordinates(corners)[:, 0]]).all():
                return WHOLE_WORLD
            east += 360 * (east <= west)
            # The edges of a map of the world may all but meet, with its middle far from both.
            middle = self.coordinates(corners.mean(axis=0, keepdims=True))[0, 0]
            if not (middle - west) % 360 <= east - west:
                west, east = -180, 180
        turn = 360 * (west >= 180)
        return widen((west - turn, south, east - turn, north), 0, 0)

    @cached_property
    def step(self) -> float:
        """The side of a cell in degrees; for a projected one, the latitude that a square of its area spans."""
        if self._in_degrees:
            return float(np.linalg.norm(self._steps, axis=0).min())
        return math.sqrt(self.areas(np.array([[self.columns / 2, self.rows / 2]]))[0]) / KM_A_DEGREE or 1.0

    def lattice(self, box: Box, every: int = 1) -> Lattice:
        """Cells over a box, ``every`` times as wide as its own, and lined up with its own if those are in degrees."""
        west, south, east, north = box
        step, (left, top) = self.step * every, (self._bounds[::3] if self._in_degrees else (0.0, 0.0))
        left += 360 * round((west + east - left - self._bounds[2]) / 720) * self._in_degrees
        west = left + math.floor((west - left) / step + SLACK) * step
        north = top + math.ceil((north - top) / step - SLACK) * step
        columns, rows = (max(1, math.ceil(side / step - SLACK)) for side in (east - west, north - south))
        return Lattice(west, north, step, step, columns, rows)

    @cached_property
    def _surroundings(self) -> NDArray[np.object_]:
        margin = 0.05 * (self.box[3] - self.box[1]) + 2 * self.step
        return onto_the_world(shapely.box(*widen(self.box, margin, margin)))

    def _projected(self, coordinates: Floats) -> Floats:
        if self._is_wgs84:
            return coordinates.astype(float)
        return np.column_stack(self._projection.transform(*coordinates.T.tolist()))

    def _own(self, positions: Floats) -> Floats:
        return positions @ self._steps.T + self._origin

    def _positions(self, own: Floats) -> Floats:
        return (own - self._origin) @ np.linalg.inv(self._steps).T
