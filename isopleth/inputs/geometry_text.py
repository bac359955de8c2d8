"""Places that are written in one cell: WKT, the points of ODK and Kobo, and pairs of degrees."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from isopleth.arrays import Floats
from isopleth.inputs.crs import named_crs
from isopleth.inputs.table import Features, Table
from isopleth.text.cells import MISSING_MARKS, cell_text, plain_name
from isopleth.text.phrases import listed, quoted

_NUMBER = r"[-+]?\d{1,12}(?:\.\d{0,30})?(?:e[-+]?\d{1,2})?"
_SRID = r"(?:SRID=(?P<srid>\d{4,6});)?"
_WKT_POINT = re.compile(
    rf"{_SRID}(?:MULTI)?POINT ?Z?M? ?\(\(? ?(?P<x>{_NUMBER}) +(?P<y>{_NUMBER})(?: +{_NUMBER}){{0,2}} ?\)?\)",
    re.I | re.A,
)
# Latitude, longitude, altitude and accuracy.
_ODK_POINT = re.compile(rf"(?P<y>{_NUMBER}) (?P<x>{_NUMBER}) {_NUMBER} {_NUMBER}", re.I | re.A)
_PAIR = r"[(\[]? ?(?P<{}>-?\d{{1,3}}\.\d{{1,30}}) ?[,; ] ?(?P<{}>-?\d{{1,3}}\.\d{{1,30}}) ?[)\]]?"
_LAT_LON, _LON_LAT = re.compile(_PAIR.format("y", "x"), re.A), re.compile(_PAIR.format("x", "y"), re.A)
_WKT_AREA = re.compile(rf"{_SRID}(?P<wkt>(?:MULTI)?POLYGON ?Z?M? ?\()", re.I | re.A)
_COLUMNS_SEARCHED, _ROWS_SEARCHED = 200, 100


class _GeometryColumn(NamedTuple):
    """A column of places, the pattern of its cells, and what to call that."""

    name: str
    pattern: re.Pattern[str]
    form: str


def point_column(table: Table, taken: Collection[str] = ()) -> str | None:
    """The column that holds whole points, if just one does."""
    found = [column.name for column in _columns(table, taken) if column.pattern is not _WKT_AREA]
    return found[0] if len(found) == 1 else None


def read_points(table: Table, name: str) -> tuple[Floats, CRS | None] | None:
    """Each row's x and y from the column ``name``, and the system that it states; None if it holds no points."""
    column = _recognise(table, table.names.index(name))
    if column is None or column.pattern is _WKT_AREA:
        return None
    coded = table.coded(name)
    matches = [column.pattern.fullmatch(text[:300]) for text in coded.texts]
    is_unread = [not match and not _is_empty(text) for match, text in zip(matches, coded.texts, strict=True)]
    table.refuse(coded.where(is_unread), name, f"This is not a point as {column.form}, as the column's others are.")
    pair = [coded.spread([float(match[axis]) if match else np.nan for match in matches], np.nan) for axis in "xy"]
    table.reading.warn("column_assumed", f"The places were read from {quoted(name)}, as {column.form}.")
    return np.column_stack(pair), _stated_system(table, name, matches)


def with_polygons(table: Table) -> Table:
    """A plain table with its one column of WKT polygons as its geometry; any other table as it is."""
    names = [column.name for column in _columns(table) if column.pattern is _WKT_AREA]
    if table.features is not None or len(names) != 1:
        return table
    coded = table.coded(names[0])
    num_vertices = coded.spread([text.count(",") + text.count("(") for text in coded.texts], 0).sum()
    if num_vertices > 2 * table.reading.limits.max_vertices:
        table.reading.limits.check("max_vertices", int(num_vertices), "vertices and rings")
    starts = [_WKT_AREA.match(text) for text in coded.texts]
    texts = [start and start.string[start.start("wkt") :] for start in starts]
    with np.errstate(all="ignore"):
        geometries = shapely.force_2d(shapely.from_wkt([*texts, None], on_invalid="ignore"))[coded.codes]
    table.refuse(shapely.is_missing(geometries), names[0], "This is not a WKT polygon, or it was cut short.")
    return replace(table, features=Features(geometries, crs=_stated_system(table, names[0], starts)))


def advice_on_place_columns(table: Table) -> str:
    """For an error about rows without a place: what is wrong with the columns that seem to hold one."""
    columns = _columns(table)
    if points := [column.name for column in columns if column.pattern is not _WKT_AREA]:
        return f" {listed(points)} hold points, as WKT or the like: name one as both columns.lon and columns.lat."
    if columns:
        return f" {quoted(columns[0].name)} holds WKT polygons: send the file as 'regions' too, and name its IDs."
    for position, name in enumerate(table.names[:_COLUMNS_SEARCHED]):
        if _LAT_LON.fullmatch(_first_text(table, position)):
            return f" {quoted(name)} holds pairs of degrees: call it 'lat_lon' or 'lon_lat' to say which comes first."
    return ""


def _columns(table: Table, taken: Collection[str] = ()) -> list[_GeometryColumn]:
    used = set(map(plain_name, taken))
    positions = [at for at, name in enumerate(table.names[:_COLUMNS_SEARCHED]) if plain_name(name) not in used]
    return [column for position in positions if (column := _recognise(table, position))]


def _recognise(table: Table, position: int) -> _GeometryColumn | None:
    name, text = table.names[position], _first_text(table, position)
    if _WKT_AREA.match(text):
        return _GeometryColumn(name, _WKT_AREA, "WKT")
    if _WKT_POINT.fullmatch(text):
        return _GeometryColumn(name, _WKT_POINT, "WKT")
    if _ODK_POINT.fullmatch(text) and "." in text:
        return _GeometryColumn(name, _ODK_POINT, "latitude, longitude, altitude and accuracy")
    lat, lon = (re.search(axis, plain_name(name)) for axis in ("lat", "lo?ng|lon"))
    if lat and lon and _LAT_LON.fullmatch(text):
        if lat.start() < lon.start():
            return _GeometryColumn(name, _LAT_LON, "latitude and longitude")
        return _GeometryColumn(name, _LON_LAT, "longitude and latitude")
    return None


def _first_text(table: Table, position: int) -> str:
    texts = (cell_text(cell[:300]) for cell in table.load(position)[:_ROWS_SEARCHED] if isinstance(cell, str))
    return next((text for text in texts if not _is_empty(text)), "")


def _is_empty(text: str) -> bool:
    return text[:20].lower() in (*MISSING_MARKS, "point empty")


def _stated_system(table: Table, name: str, matches: list[re.Match[str] | None]) -> CRS | None:
    codes = {match.groupdict().get("srid") for match in matches if match}
    table.refuse(np.arange(table.num_rows) < (len(codes) > 1), name, "The column's places must all have one SRID.")
    return named_crs(f"EPSG:{code}", table.where) if codes and (code := codes.pop()) else None
