"""Boxes and regular grids in degrees. Across 180°, longitudes run on past it, so that east is always the greater."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.arrays import Floats, Integers
from isopleth.geometry.polygons import polygons_of
from schemas.surfaces import Box

# A side that is a whole number of steps, but for rounding, gets no extra cell.
SLACK = 1e-6
CELLS_AT_ONCE = 4096
WORLD = shapely.box(-180, -90, 180, 90)


def wrap(lon: Floats) -> Floats:
    """Longitudes from −180 to 180; those already there keep every digit."""
    return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)


def enclosing(boxes: Floats) -> Box:
    """The narrowest box around boxes of shape ``(n, 4)``: the one that leaves out the widest gap in longitude."""
    order = np.argsort(boxes[:, 0])
    west, east = boxes[order, 0], np.maximum.accumulate(boxes[order, 2])
    gaps = west - np.append(east[-1] - 360, east[:-1])
    first = int(gaps.argmax())
    last = east[-1] if first == 0 else east[first - 1] + 360
    return float(west[first]), float(boxes[:, 1].min()), float(last), float(boxes[:, 3].max())


def around_outlines(outlines: NDArray[np.object_] | shapely.Geometry) -> Box:
    return enclosing(shapely.bounds(shapely.get_parts(outlines)))


def around_points(coordinates: Floats) -> Box:
    return enclosing(np.tile(np.column_stack([wrap(coordinates[:, 0]), coordinates[:, 1]]), 2))


def widen(box: Box, lon: float, lat: float) -> Box:
    west, south, east, north = box
    if east - west + 2 * lon >= 360:
        west, east, lon = -180.0, 180.0, 0.0
    turn = 360 * (west - lon < -180)
    return west - lon + turn, max(south - lat, -90.0), east + lon + turn, min(north + lat, 90.0)


def overlap(first: Box, second: Box) -> Box | None:
    """What two boxes share, in the first's longitudes; None if nothing."""
    turn = 360 * round((first[0] + first[2] - second[0] - second[2]) / 720)
    west, east = first[::2]
    if second[2] - second[0] < 359:
        west, east = max(west, second[0] + turn), min(east, second[2] + turn)
    south, north = max(first[1], second[1]), min(first[3], second[3])
    return (west, south, east, north) if west < east and south < north else None


def longer_side(box: Box) -> float:
    return max(box[2] - box[0], box[3] - box[1])


def round_step(box: Box, cells: int) -> float:
    """The largest of 1, 2 and 5 times a power of ten that gives at least ``cells`` along the longer side."""
    most = max(longer_side(box) / cells, 1e-9)
    power = math.floor(math.log10(most))
    return next((step for digit in (5, 2) if (step := float(f"{digit}e{power}")) <= most), float(f"1e{power}"))


def onto_the_world(geometry: shapely.Geometry) -> NDArray[np.object_]:
    """The polygons of a geometry, cut at 180° and moved to longitudes from −180 to 180."""
    west, south, east, north = shapely.bounds(geometry)
    if west < -180 or east > 180 or south < -90 or north > 90:
        moved = [shapely.transform(geometry, np.array([turn, 0.0]).__add__) for turn in (-360, 0, 360)]
        geometry = shapely.intersection(moved, WORLD)
    return polygons_of(geometry)


@dataclass(frozen=True)
class Lattice:
    """Cells, numbered row by row from the north-west corner. The units are those of its coordinate system."""

    west: float
    north: float
    width: float
    height: float
    columns: int
    rows: int

    @classmethod
    def over(cls, box: Box, step: float) -> Lattice:
        """Square cells that start at the south-west corner of the box and cover it."""
        west, south, east, north = box
        columns, rows = (max(1, math.ceil(side / step - SLACK)) for side in (east - west, north - south))
        return cls(west, south + rows * step, step, step, columns, rows)

    @classmethod
    def around(cls, box: Box, step: float) -> Lattice:
        """The same, with edges at multiples of the step, so that the grids of different fits line up."""
        west, south = (math.floor(edge / step + SLACK) * step for edge in box[:2])
        return cls.over((west, south, box[2], box[3]), step)

    @property
    def size(self) -> int:
        return self.columns * self.rows

    @property
    def box(self) -> Box:
        edges = self.west, self.north - self.rows * self.height, self.west + self.columns * self.width, self.north
        west, south, east, north = (round(edge, 11) for edge in edges)
        return west, south, east, north

    def centres(self, cells: Integers) -> Floats:
        """Shape ``(len(cells), 2)``."""
        row, column = np.divmod(cells, self.columns)
        return np.column_stack([self.west + (column + 0.5) * self.width, self.north - (row + 0.5) * self.height])

    def coordinates(self, cells: Integers) -> Floats:
        """The centres as WGS84 places, without the noise that sums leave in the last digits."""
        lon, lat = self.centres(cells).T
        return np.column_stack([wrap(lon), lat.clip(-90, 90)]).round(11)

    def chunks(self, size: int = CELLS_AT_ONCE) -> Iterator[Integers]:
        return (np.arange(start, min(start + size, self.size)) for start in range(0, self.size, size))
