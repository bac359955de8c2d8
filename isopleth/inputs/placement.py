"""Putting each row of a request at a coordinate, in a region, or both."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.errors import invalid
from isopleth.geometry.polygons import Geometries, inner_points, locate
from isopleth.inputs.antimeridian import centroids
from isopleth.inputs.geometry_text import with_polygons
from isopleth.inputs.ids import check_storable, refuse_failed
from isopleth.inputs.neighbours import find_edges
from isopleth.inputs.outlines import has_polygons, read_outlines
from isopleth.inputs.place_columns import (
    id_spellings,
    join_column,
    read_coordinates,
    refuse_unplaced,
    region_column,
    shared_id_column,
)
from isopleth.inputs.region_names import names_of_regions
from isopleth.inputs.regions import Map, map_from_ids, map_from_observations, map_from_polygons
from isopleth.inputs.sources import read_table
from isopleth.inputs.stated_graph import StatedGraph, read_stated_graph
from isopleth.inputs.table import Table
from isopleth.model.terms import kinds_in
from isopleth.text.cells import Cells, code_cells
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy
from schemas.model import ModelSpec
from schemas.request import DataRequest, Neighbours

_TOTALS = ("total", "totals", "grand total")


class Needs(NamedTuple):
    """What a model's terms read of a row.

    Attributes:
        fields: The types of those that read its region.
        on_a_graph: The first of them that needs neighbours.
    """

    coordinates: bool
    fields: tuple[str, ...]
    on_a_graph: str | None

    @classmethod
    def of(cls, model: ModelSpec) -> Needs:
        kinds = kinds_in(model)
        return cls(
            any(kind.reads_coordinates for _, kind in kinds),
            tuple(name for name, kind in kinds if kind.reads_region),
            next((name for name, kind in kinds if kind.reads_neighbours(name)), None),
        )


@dataclass(frozen=True)
class Placement:
    """Where the rows are.

    Attributes:
        coordinates: Each row's own, else its region's centroid, else NaN.
        has_point: Whether the row has coordinates of its own.
        region: Each row's region, or -1.
    """

    coordinates: Floats
    has_point: Flags
    region: Integers
    map: Map | None
    centroids: Floats | None
    edges: Integers


def place_rows(table: Table, request: DataRequest, needs: Needs, used: Flags, taken: Collection[str]) -> Placement:
    """Place the rows. Those that are ``used`` must have the kind of place that the model needs, or be called totals."""
    reading = table.reading
    graph = read_stated_graph(reading, request.neighbours)
    region_map: Map | None
    if has_polygons(table) and request.regions is None:
        region_map, region = map_from_observations(table, request.region_id)
        coordinates = np.full((table.num_rows, 2), np.nan)
    else:
        coordinates, region_map, region = _join(table, request, needs, graph, used, taken)

    has_point, centres = ~np.isnan(coordinates[:, 0]), None
    if region_map is None and request.region_name:
        detail = "The fit has no regions to name. Send 'regions', or leave 'region_name' out."
        raise invalid("/region_name", detail, [Remedy.to_choose("/regions"), Remedy.to_remove("/region_name")])
    if region_map is not None:
        reading.limits.check("max_regions", len(region_map.ids), "regions")
        # The name in a row with a point is likelier that of a village or a station.
        if region_map.names is None and (request.region_name or not has_point.any()):
            names = names_of_regions(table, region, len(region_map.ids), request.region_name)
            region_map = replace(region_map, names=names)
        if region_map.outlines is not None:
            centres = centroids(region_map.outlines.degrees)
            by_region = ~has_point & (region >= 0)
            coordinates[by_region] = centres[region[by_region]]
    if (placeless := used & (region < 0) & ~has_point).any() and not placeless[used].all():
        used = used & ~(placeless & table.summary_rows)
    if needs.coordinates or (region_map is None and not needs.on_a_graph):
        what = "'lon' and 'lat', or a 'region'" + " whose polygon is in 'regions'" * needs.coordinates
        refuse_unplaced(table, used & np.isnan(coordinates[:, 0]), what)
    if needs.on_a_graph and region_map is None and (graph is None or np.isfinite(coordinates).any()):
        detail = (
            f"The field '{needs.on_a_graph}' needs regions: "
            "send their polygons, or 'neighbours.edges' and a 'region' a row."
        )
        surface = Remedy.to_set("/model/field/type", "gp", "use the field 'gp'")
        raise invalid(
            "/regions", f"{detail} For bare points, {surface.phrase}.", [Remedy.to_choose("/regions"), surface]
        )
    if needs.on_a_graph or (needs.fields and region_map is not None):
        refuse_unplaced(table, used & (region < 0), "a 'region'" + ("" if centres is None else ", or 'lon' and 'lat'"))

    edges = np.empty((0, 2), dtype=np.int64)
    if region_map is not None:
        rule = request.neighbours if isinstance(request.neighbours, Neighbours) else Neighbours()
        edges = find_edges(reading, region_map, graph or rule, needed=bool(needs.on_a_graph))
    return Placement(coordinates, has_point, region, region_map, centres, edges)


def _join(
    table: Table, request: DataRequest, needs: Needs, graph: StatedGraph | None, used: Flags, taken: Collection[str]
) -> tuple[Floats, Map | None, Integers]:
    """Coordinates as sent, the regions, and each row's region."""
    column = region_column(table)
    if column is not None and not table.coded(column).texts:
        column = None
    coordinates = _own_coordinates(table, needs, column, taken)
    has_point = ~np.isnan(coordinates[:, 0])
    region = np.full(table.num_rows, -1)
    if request.regions is not None:
        polygons = with_polygons(read_table(table.reading, request.regions, "/regions", "max_regions"))
        if column is None and not has_point.any():
            column = shared_id_column(table, polygons, request.region_id, taken)
        wanted: list[Cells | None] = [None] if graph is None else [graph.cells[2 * graph.may_have_header :]]
        if column is not None:
            # A `gp` of points needs no join: its polygons may be only an outline to clip to.
            wanted = [*id_spellings(table, column), *([None] if not needs.fields and has_point[used].all() else [])]
        region_map = map_from_polygons(polygons, request.region_id, wanted, column, request.region_name)
    elif column is not None and needs.fields:
        region_map = _map_without_polygons(table, column, graph)
    else:
        return coordinates, None, region
    if column is not None:
        region = _named_regions(table, column, region_map, excused=has_point & (not needs.fields))
    if region_map.outlines is not None:
        _locate_rows(table, region_map.outlines.degrees, coordinates, region, used, needs)
    return coordinates, region_map, region


def _own_coordinates(table: Table, needs: Needs, column: str | None, taken: Collection[str]) -> Floats:
    """Coordinates that nothing would use are not read, so that they cannot fail a fit by region."""
    by_region = not needs.coordinates and column is not None and bool((table.coded(column).codes >= 0).all())
    if by_region and not {"lon", "lat"} & set(taken):
        return np.full((table.num_rows, 2), np.nan)
    if has_polygons(table):
        return (centroids if needs.coordinates else inner_points)(read_outlines(table).degrees)
    return read_coordinates(table, taken)


def _map_without_polygons(table: Table, column: str, graph: StatedGraph | None) -> Map:
    in_rows = check_storable(table.coded(column), table.fault_in(column))
    # No polygon is there to show that such a row is not a region.
    is_total = in_rows.where([text.lower().rstrip(":") in _TOTALS for text in in_rows.texts])
    table.refuse(is_total, column, "This looks like a row of totals, which would be fitted as a region. Remove it.")
    if graph is None:
        return map_from_ids([], in_rows.texts, [])
    graph = graph.without_header(table.reading, [*in_rows.texts, *code_cells(graph.cells[2:]).texts])
    as_text, as_numbers = graph.ids()
    return map_from_ids(as_text, in_rows.texts, as_numbers)


def _named_regions(table: Table, column: str, region_map: Map, excused: Flags) -> Integers:
    """The region that each row names. An unknown one is a fault, but in the ``excused`` rows only a warning."""
    join = join_column(table, column, region_map.ids)
    if (excused := excused & join.failed).any():
        unknown = listed([join.sent.texts[code] for code in np.unique(join.sent.codes[excused])])
        detail = f"No polygon has these IDs of {quoted(column)}: {unknown}. Their rows stand at their coordinates."
        table.reading.warn("unknown_regions", detail)
        join.matched[excused] = -1
    refuse_failed(join, region_map.ids, table.fault_in(column), region_map.advice)
    return join.matched


def _locate_rows(
    table: Table, outlines: Geometries, coordinates: Floats, region: Integers, used: Flags, needs: Needs
) -> None:
    """Fill in the ``region`` of rows that have only a point."""
    rows = (region < 0) & ~np.isnan(coordinates[:, 0])
    if not rows.any():
        return
    region[rows] = locate(outlines, coordinates[rows])
    outside = rows & used & (region < 0)
    if not outside.any():
        return
    swapped = np.zeros(table.num_rows, dtype=bool)
    swapped[outside] = locate(outlines, coordinates[outside, ::-1]) >= 0
    hint = " It would lie in one if longitude and latitude were swapped."
    if needs.fields:
        detail = "The point [{:.8g}, {:.8g}] lies in no region. Correct it, or give the row a 'region'."
        table.refuse(outside, None, lambda row: detail.format(*coordinates[row]) + hint * bool(swapped[row]))
    elif swapped.any():
        detail = f"{table.name_rows(swapped)} lie in no region, but would if longitude and latitude were swapped."
        table.reading.warn("swapped_coordinates", detail)
