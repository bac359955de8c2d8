"""Shapely geometries from parsed GeoJSON, built all at once.

`shapely.from_geojson` would need the text again, and refuses a ring that is not closed.
"""

from itertools import chain

import numpy as np
import shapely

from isopleth.arrays import Floats
from isopleth.errors import Fault, InvalidInputError, invalid
from isopleth.geometry.polygons import Geometries
from isopleth.inputs.crs import named_crs
from isopleth.inputs.table import Features
from isopleth.limits import Limits
from isopleth.text.cells import as_cells
from isopleth.text.faults import MAX_FAULTS
from isopleth.text.phrases import quoted
from schemas.geojson import Json


class _MalformedError(ValueError):
    """A geometry that is not what GeoJSON allows."""


def read_features(collection: dict[str, Json], features: list[Json], where: str, limits: Limits) -> Features:
    geometries = [feature.get("geometry") for feature in features]
    try:
        built = _build(geometries, limits)
    except _MalformedError:
        raise InvalidInputError(_faults(geometries, 0, where, limits)) from None
    ids = [feature.get("id") for feature in features]
    stated = collection.get("crs")
    crs = named_crs(_crs_name(stated, where), f"{where}/crs") if stated else None
    return Features(built, None if ids.count(None) == len(ids) else as_cells(ids), crs)


def _crs_name(member: Json, where: str) -> str:
    match member:
        case {"type": "name", "properties": {"name": str(name)}} | str(name):
            return name
        case {"type": "EPSG", "properties": {"code": int(code)}}:
            return f"EPSG:{code}"
    raise invalid(f"{where}/crs", "A GeoJSON 'crs' must name an EPSG code. Links are never followed.")


def _faults(geometries: list[Json], start: int, where: str, limits: Limits) -> list[Fault]:
    """Find the malformed geometries by halving, which is quick when they are few."""
    try:
        _build(geometries, limits)
    except _MalformedError as error:
        if len(geometries) == 1:
            return [Fault(f"{where}/features/{start}/geometry", str(error))]
        half = len(geometries) // 2
        faults = _faults(geometries[:half], start, where, limits)
        if len(faults) < MAX_FAULTS:
            faults += _faults(geometries[half:], start + half, where, limits)
        return faults[:MAX_FAULTS]
    return []


def _build(geometries: list[Json], limits: Limits) -> Geometries:
    points, point_rows, polygons, polygon_rows, single_rows = [], [], [], [], []
    for row, geometry in enumerate(geometries):
        if not geometry and geometry in (None, {}):
            continue
        kind = geometry.get("type") if isinstance(geometry, dict) else None
        if kind in ("Point", "MultiPoint"):
            position = _position_of(geometry)
            if position != []:
                points.append(position)
                point_rows.append(row)
            continue
        parts = _polygons_of(geometry)
        polygons += parts
        polygon_rows += [row] * len(parts)
        if kind == "Polygon" and parts:
            single_rows.append(row)
    built = np.full(len(geometries), None, dtype=object)
    built[point_rows] = shapely.points(_coordinates(points))
    if polygons:
        shapely.multipolygons(_build_polygons(polygons, limits), indices=polygon_rows, out=built)
        built[single_rows] = shapely.get_geometry(built[single_rows], 0)
    return built


def _position_of(geometry: dict[str, Json]) -> Json:
    coordinates = geometry.get("coordinates")
    if geometry["type"] == "Point":
        return coordinates
    if not isinstance(coordinates, list) or len(coordinates) != 1:
        raise _MalformedError("A MultiPoint must have exactly one point. Give each point a Feature of its own.")
    return coordinates[0]


def _polygons_of(geometry: Json) -> list[Json]:
    if not isinstance(geometry, dict):
        raise _MalformedError("A geometry must be an object with 'type' and 'coordinates'.")
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind in ("Polygon", "MultiPolygon"):
        if not isinstance(coordinates, list):
            raise _MalformedError(f"A {kind} must have a list of 'coordinates'.")
        return [part for part in ([coordinates] if kind == "Polygon" else coordinates) if part != []]
    if kind == "GeometryCollection" and isinstance(members := geometry.get("geometries"), list):
        # Clipping in a GIS leaves stray lines and points beside the polygons.
        strays = ("Point", "MultiPoint", "LineString", "MultiLineString")
        areas = [member for member in members if not (isinstance(member, dict) and member.get("type") in strays)]
        return list(chain.from_iterable(map(_polygons_of, areas)))
    raise _MalformedError(f"A geometry must be a Point, Polygon or MultiPolygon, not {quoted(kind)}.")


def _build_polygons(polygons: list[Json], limits: Limits) -> Geometries:
    rings = _flatten(polygons, "A polygon must be a list of rings.")
    positions = _flatten(rings, "A ring must be a list of positions.")
    limits.check("max_vertices", len(positions), "vertices")
    coordinates = _coordinates(positions)
    ring_lengths = list(map(len, rings))
    if min(ring_lengths) < 3:
        raise _MalformedError("A ring needs at least three corners.")
    built = shapely.linearrings(coordinates, indices=np.repeat(np.arange(len(rings)), ring_lengths))
    return shapely.polygons(built, indices=np.repeat(np.arange(len(polygons)), list(map(len, polygons))))


def _flatten(lists: list[Json], complaint: str) -> list[Json]:
    if set(map(type, lists)) - {list, tuple}:
        raise _MalformedError(complaint)
    return list(chain.from_iterable(lists))


def _coordinates(positions: list[Json]) -> Floats:
    complaint = "A position must be a list of two finite numbers, as in [lon, lat]. Check how deeply they are nested."
    numbers = _flatten(positions, complaint)
    lengths = set(map(len, positions))
    if min(lengths, default=2) < 2:
        raise _MalformedError(complaint)
    if lengths - {2}:
        numbers = list(chain.from_iterable(position[:2] for position in positions))
    if set(map(type, numbers)) - {int, float}:
        raise _MalformedError(complaint)
    try:
        coordinates = np.fromiter(numbers, np.float64, len(numbers)).reshape(-1, 2)
    except OverflowError:
        raise _MalformedError(complaint) from None
    if not np.isfinite(coordinates).all():
        raise _MalformedError(complaint)
    return coordinates
