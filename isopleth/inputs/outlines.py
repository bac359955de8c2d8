"""Polygons as sent, made valid and put in WGS84."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import shapely
from pyproj import CRS

from isopleth.arrays import Flags, Floats, Integers
from isopleth.errors import invalid
from isopleth.geometry.polygons import Geometries
from isopleth.inputs import antimeridian
from isopleth.inputs.crs import choose_crs, to_degrees
from isopleth.inputs.table import Table
from isopleth.text.phrases import counted, listed
from schemas.base import Remedy

_POLYGON_TYPES = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_MOST_CROSSINGS = 5_000


@dataclass(frozen=True)
class Outlines:
    """Valid polygons.

    Attributes:
        degrees: In WGS84, cut at 180°.
        projected: The same in metres, if they were sent so. A straight side there is curved in degrees, so this
            is where to look for neighbours.
    """

    degrees: Geometries
    projected: Geometries | None = None

    def take(self, rows: Integers) -> Outlines:
        return Outlines(self.degrees[rows], None if self.projected is None else self.projected[rows])


def is_polygon(geometries: Geometries) -> Flags:
    return np.isin(shapely.get_type_id(geometries), _POLYGON_TYPES) & ~shapely.is_empty(geometries)


def has_polygons(table: Table) -> bool:
    return table.features is not None and bool(is_polygon(table.features.geometries).any())


def geometry_crs(table: Table, coordinates: Floats) -> CRS | None:
    """The system of a table's geometries, which have these coordinates."""
    assert table.features is not None
    if table.features.crs is None and table.features.crs_required and not table.reading.options.crs:
        detail = "The file does not state its coordinate system (a shapefile does so in its .prj file)."
        degrees = Remedy.to_set("/crs", "EPSG:4326", "set 'crs': 'EPSG:4326'")
        raise invalid(table.where, f"{detail} Add that, or {degrees.phrase} for longitudes and latitudes.", [degrees])
    return choose_crs(table.reading, coordinates, table.title, table.features.crs)


def read_outlines(table: Table, names: Sequence[str] | None = None) -> Outlines:
    """The polygon of every row; ``names`` are for the warning about repairs."""
    if table.features is None:
        raise invalid(table.where, "Polygons are needed here: GeoJSON, KML, a zipped shapefile or a GeoPackage.")
    sent = table.features.geometries
    table.refuse_features(~is_polygon(sent), "geometry", "The geometry must be a Polygon or MultiPolygon, not empty.")
    coordinates, owner = shapely.get_coordinates(sent, return_index=True)
    table.reading.limits.check("max_vertices", len(coordinates), "vertices")

    def refuse(vertices: Flags, detail: Callable[[int], str]) -> None:
        rows = np.bincount(owner[vertices], minlength=len(sent)) > 0
        flagged = np.flatnonzero(vertices)
        table.refuse_features(rows, "geometry", lambda row: detail(flagged[np.searchsorted(owner[flagged], row)]))

    refuse(~(np.abs(coordinates) < 1e12).all(axis=1), lambda _: "A coordinate is not a finite number of any map.")
    crs = geometry_crs(table, coordinates)
    degrees = to_degrees(table.reading, coordinates, crs, refuse)
    moved = sent if np.array_equal(degrees, coordinates) else shapely.set_coordinates(sent.copy(), degrees)
    valid, repaired = _repair(table, antimeridian.unwrap(moved))
    outlines = antimeridian.cut(valid)
    was_cut = (np.abs(shapely.bounds(valid)) > 180).any(axis=1)
    outlines[was_cut] = _make_valid(outlines[was_cut])
    table.refuse_features(~(shapely.area(outlines) > 0), "geometry", "The polygon has no area.")
    if repaired.any():
        rows = np.flatnonzero(repaired).tolist()
        which = listed([row if names is None else names[row] for row in rows])
        detail = f"{counted(len(rows), 'polygon')} crossed or overlapped themselves, and were repaired: {which}."
        table.reading.warn("geometry_repaired", detail)
    projected = None
    if crs is not None and crs.is_projected:
        metres = coordinates * crs.axis_info[0].unit_conversion_factor
        projected = _repair(table, shapely.set_coordinates(sent.copy(), metres))[0]
    return Outlines(shapely.orient_polygons(outlines), projected)


def _repair(table: Table, polygons: Geometries) -> tuple[Geometries, Flags]:
    broken = ~shapely.is_valid(polygons)
    for row in np.flatnonzero(broken & (shapely.get_num_coordinates(polygons) ** 2 > 2 * _MOST_CROSSINGS)):
        if _is_tangled(polygons[row]):
            detail = "The outline crosses itself thousands of times. Are its vertices out of order?"
            table.refuse_features(np.arange(len(polygons)) == row, "geometry", detail)
    valid = polygons.copy()
    valid[broken] = _make_valid(polygons[broken])
    return valid, broken


def _make_valid(polygons: Geometries) -> Geometries:
    # "structure" keeps all that any part covers; the default would drop what two parts share.
    return shapely.make_valid(polygons, method="structure", keep_collapsed=False)


def _is_tangled(polygon: shapely.Geometry) -> bool:
    """Crossings can grow as the square of the vertices, and so can the work of repairing them."""
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(polygon)), return_index=True)
    sides = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]])
    tree = shapely.STRtree(sides)
    counts = (tree.query(sides[start : start + 16], "crosses").shape[1] / 2 for start in range(0, len(sides), 16))
    return any(total > _MOST_CROSSINGS for total in accumulate(counts))
