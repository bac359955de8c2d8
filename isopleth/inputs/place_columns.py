"""Where a table's rows are: their coordinates, and the column of their region IDs."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import shapely

from isopleth.arrays import Flags, Floats
from isopleth.errors import invalid
from isopleth.inputs.angles import read_angles
from isopleth.inputs.crs import choose_crs, to_degrees, wrap_longitudes
from isopleth.inputs.geometry_text import advice_on_place_columns, point_column, read_points
from isopleth.inputs.id_property import unique_properties
from isopleth.inputs.ids import Join, join_ids
from isopleth.inputs.outlines import geometry_crs
from isopleth.inputs.sources import LAT_NAMES, LON_NAMES
from isopleth.inputs.table import Table
from isopleth.text.cells import Cells, plain_name
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy

PROJECTED_NAMES = (("x", "y"), ("easting", "northing"))


def region_column(table: Table) -> str | None:
    named = table.reading.options.columns.region
    return table.require(named, "/columns/region") if named else table.find("region")


def shared_id_column(table: Table, polygons: Table, region_id: str | None, taken: Collection[str]) -> str | None:
    """For rows with no other place: the column that the polygons have too, and that joins every row to one."""
    joins = {}
    for name, ids in ({region_id: []} if region_id else unique_properties(polygons)).items():
        if name not in taken and (column := table.find(name)):
            joins[column] = join_ids(table.cells(column), ids, loosely=True).matched
    if not region_id:
        # Row numbers in both files would join them by their order.
        numberings = [[str(row + first) for row in range(table.num_rows)] for first in (0, 1)]
        joins = {
            column: region
            for column, region in joins.items()
            if (region >= 0).all() and table.coded(column).texts not in numberings
        }
    if not joins or any(not np.array_equal(region, next(iter(joins.values()))) for region in joins.values()):
        return None
    column = next(iter(joins))
    table.reading.warn("column_assumed", f"The column {quoted(column)} was taken for 'region'.")
    return column


def id_spellings(table: Table, column: str) -> list[Cells]:
    """A column of IDs as it is; and before that by its labels, if Stata keeps it as labelled numbers."""
    return [table.labelled(column), table.cells(column)] if column in table.value_labels else [table.cells(column)]


def join_column(table: Table, column: str, ids: Sequence[str]) -> Join:
    """Join a column to the regions, by the spelling under which the fewest rows fail."""
    joins = [join_ids(cells, ids, loosely=True) for cells in id_spellings(table, column)[:-1]]
    joins.append(join_ids(table.cells(column), ids, table.coded(column), loosely=True))
    best = min(joins, key=lambda join: join.failed.sum())
    if best is not joins[-1]:
        table.reading.warn("value_labels", f"The regions were joined by the labels of {quoted(column)}.")
    table.reading.warnings += best.warnings
    return best


def read_coordinates(table: Table, taken: Collection[str] = ()) -> Floats:
    """Each row's point in WGS84 degrees, from its geometry or its columns; NaN if it has none.

    The ``taken`` columns have another use, so a response called `y` is never guessed to be a northing.
    """
    coordinates = _from_points(table)
    without = np.isnan(coordinates[:, 0])
    if without.any() and (names := coordinate_columns(table, taken)):
        coordinates[without] = _from_columns(table, *names)[without]
    elif without.all() and (name := point_column(table, taken)):
        coordinates = _from_one_column(table, name)
    lon = coordinates[:, 0]
    table.refuse(lon < -180.000001, None, lambda row: f"The longitude {lon[row]:.10g} is not from -180 to 360.")
    if (lon > 180).any():
        table.reading.warn("longitudes_wrapped", "Longitudes above 180 were read as west of Greenwich, less 360.")
    return wrap_longitudes(coordinates)


def coordinate_columns(table: Table, taken: Collection[str] = ()) -> tuple[str, str] | None:
    columns = table.reading.options.columns
    if table.reading.options.crs and not (columns.lon or columns.lat or any(map(table.has, LON_NAMES))):
        for names in PROJECTED_NAMES:
            if all(table.has(name) and name not in map(plain_name, taken) for name in names):
                table.reading.warn("column_assumed", f"The columns {listed(names)} were taken for the coordinates.")
                return table.require(names[0], ""), table.require(names[1], "")
    lon, lat = _axis_column(table, columns.lon, LON_NAMES), _axis_column(table, columns.lat, LAT_NAMES)
    return (lon, lat) if lon and lat else None


def _axis_column(table: Table, named: str | None, usual: Sequence[str]) -> str | None:
    if named:
        return table.require(named, f"/columns/{usual[0]}")
    present = [name for name in usual if table.has(name)]
    if not present or present[0] == usual[0]:
        return table.find(usual[0])
    if len(present) > 1:
        detail = f"Any of {listed(present)} could be '{usual[0]}'. Name the right one in columns.{usual[0]}."
        raise invalid(table.where, detail, [Remedy.to_choose(f"/columns/{usual[0]}", present)])
    table.reading.warn("column_assumed", f"The column '{present[0]}' was taken for '{usual[0]}'.")
    return table.find(present[0])


def _from_points(table: Table) -> Floats:
    coordinates = np.full((table.num_rows, 2), np.nan)
    if table.features is None:
        return coordinates
    geometries = table.features.geometries
    present = ~(shapely.is_missing(geometries) | shapely.is_empty(geometries))
    is_point = present & (shapely.get_num_coordinates(geometries) == 1)
    table.refuse_features(present & ~is_point, "geometry", "The geometry must be a single point.")
    if not is_point.any():
        return coordinates
    coordinates[is_point] = shapely.get_coordinates(geometries[is_point])
    table.refuse_features(is_point & ~np.isfinite(coordinates).all(axis=1), "geometry", "A coordinate is not finite.")

    def refuse(rows: Flags, detail: Callable[[int], str]) -> None:
        table.refuse_features(rows, "geometry", detail)

    _warn_of_origin(table, coordinates)
    return to_degrees(table.reading, coordinates, geometry_crs(table, coordinates), refuse)


def _from_columns(table: Table, lon: str, lat: str) -> Floats:
    if lon == lat:
        return _from_one_column(table, lon)
    reading = table.reading
    pair = [read_angles(table, name, axis, bool(reading.options.crs)) for name, axis in ((lon, "lon"), (lat, "lat"))]
    coordinates = np.column_stack(pair)
    absent = np.isnan(coordinates)
    for axis, (name, other) in enumerate([(lon, lat), (lat, lon)]):
        table.refuse(
            absent[:, axis] & ~absent[:, 1 - axis], name, f"The row has {quoted(other)} but no {quoted(name)}."
        )
    if absent.all():
        return coordinates

    def refuse(rows: Flags, detail: Callable[[int], str]) -> None:
        if rows.any():
            table.refuse(rows, lon if abs(coordinates[rows.argmax(), 0]) > 360 else lat, detail)

    _warn_of_origin(table, coordinates)
    return to_degrees(reading, coordinates, choose_crs(reading, coordinates, table.title), refuse)


def _from_one_column(table: Table, name: str) -> Floats:
    points = read_points(table, name)
    if points is None:
        detail = f"{quoted(name)} cannot be both the longitude and the latitude, unless it holds points, as WKT does."
        raise invalid("/columns", detail + advice_on_place_columns(table))
    coordinates, stated = points
    _warn_of_origin(table, coordinates)
    crs = choose_crs(table.reading, coordinates, table.title, stated)
    return to_degrees(table.reading, coordinates, crs, lambda rows, detail: table.refuse(rows, name, detail))


def refuse_unplaced(table: Table, rows: Flags, needs: str) -> None:
    """Raise for rows that lack the place that the field ``needs``."""
    if rows.all():
        detail = f"No row has a place: each needs {needs}. The columns are {listed(table.names, 30) or 'none'}."
        where = table.fault(0, None, "").pointer if table.num_rows == 1 else table.where
        advice = advice_on_place_columns(table) or " Name others in 'columns', with 'crs' if they are not degrees."
        raise invalid(where, detail + advice, [Remedy.to_choose("/columns"), Remedy.to_choose("/crs")])
    table.refuse(rows, None, f"The row has no place: it needs {needs}.")


def _warn_of_origin(table: Table, coordinates: Floats) -> None:
    """Surveys write 0, 0 for a place that was not recorded. The ``coordinates`` are as sent, in any system."""
    at_origin = (coordinates == 0).all(axis=1)
    others = coordinates[~at_origin & ~np.isnan(coordinates[:, 0])]
    if not at_origin.any() or len(others) < 3:
        return
    away = np.maximum(others.min(axis=0), -others.max(axis=0)).max()
    is_projected = np.abs(others).max() > 360
    if away > (np.ptp(others, axis=0).max() / 4 if is_projected else 2):
        detail = f"At 0, 0, away from all others: {table.name_rows(at_origin)}."
        table.reading.warn("zero_coordinates", f"{detail} If that marks an unknown place, remove them.")
