"""The regions of a request: which they are, and what each is called."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from isopleth.arrays import Integers
from isopleth.dataset import RegionNames, region_labels
from isopleth.errors import Fault, invalid
from isopleth.geometry.polygons import Geometries
from isopleth.inputs.geometry_text import with_polygons
from isopleth.inputs.id_property import choose_id_property, warn_numbered
from isopleth.inputs.ids import FaultAt, check_storable, checked_ids, number_key
from isopleth.inputs.outlines import Outlines, read_outlines
from isopleth.inputs.region_names import names_of_regions
from isopleth.inputs.table import Table
from isopleth.text.cells import Cells, Coded, code_cells, natural_order, without_zero_fraction
from isopleth.text.faults import refuse
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy


@dataclass(frozen=True)
class Map:
    """Regions in order.

    Attributes:
        properties: The table of their Features, with one row a region; None if the observations are the polygons.
        advice: What to add to an error about IDs that do not join.
    """

    ids: list[str]
    outlines: Outlines | None = None
    properties: Table | None = None
    advice: str = ""
    names: RegionNames | None = None

    @property
    def labels(self) -> list[str]:
        return region_labels(self.ids, self.names)


def map_from_polygons(
    table: Table,
    region_id: str | None,
    wanted: Sequence[Cells | None],
    called: str | None = None,
    region_name: str | None = None,
) -> Map:
    """The regions of a `regions` layer.

    Each of ``wanted`` in turn is a column that should join them, or None; ``called`` is that column's name.
    """
    table = with_polygons(table)
    if table.num_rows == 0:
        raise invalid(table.where, "There are no regions. Send at least one polygon, or leave 'regions' out.")
    if table.features is None:
        raise invalid(table.where, "The regions must be polygons: GeoJSON, KML, a zipped shapefile or a GeoPackage.")
    if region_id == "id" and table.features.ids is not None and not table.has("id"):
        column, advice = None, ""
    elif region_id:
        column, advice = table.require(region_id, "/region_id"), ""
    else:
        column, advice = choose_id_property(table, wanted, called)
    coded, fault_at = _read_ids(table, column)
    counts = np.bincount(coded.codes)
    if len(counts) < table.num_rows:
        firsts = np.unique(coded.codes, return_index=True)[1]
        repeated = listed([text for text, count in zip(coded.texts, counts, strict=True) if count > 1])
        remedies = [Remedy.to_edit(table.where), Remedy.to_choose("/region_id")]

        def fault(row: int) -> Fault:
            code = coded.codes[row]
            detail = f"Features {firsts[code]} and {row} both have the ID {quoted(coded.texts[code])}."
            cure = "Merge the parts of a region into one MultiPolygon, or name another property in 'region_id'."
            return fault_at(row, f"{detail} Repeated IDs: {repeated}. {cure}")._replace(remedies=remedies)

        refuse(firsts[coded.codes] != np.arange(table.num_rows), fault)
    names = None
    # A column that the polygons lack may be among the rows.
    if region_name is None or table.has(region_name):
        names = names_of_regions(table, np.arange(table.num_rows), table.num_rows, region_name)
    return Map(coded.texts, read_outlines(table, region_labels(coded.texts, names)), table, advice, names)


def map_from_observations(table: Table, region_id: str | None) -> tuple[Map, Integers]:
    """The regions of rows that are polygons, and each row's region. Rows with one ID must have one outline."""
    assert table.features is not None
    geometries = table.features.geometries
    column = None
    if named := region_id or table.reading.options.columns.region:
        column = table.require(named, "/region_id" if region_id else "/columns/region")
    elif table.features.ids is None and (column := table.find("region")):
        codes = table.coded(column).codes
        column = column if np.array_equal(codes, _code_shapes(geometries)) else None
    if column is None and table.features.ids is None:
        warn_numbered(table)
        region = _code_shapes(geometries)
        firsts = np.unique(region, return_index=True)[1]
        names = [str(row) for row in firsts]
    else:
        coded, fault_at = _read_ids(table, column)
        names, region = coded.texts, coded.codes
        firsts = np.unique(region, return_index=True)[1]
        detail = "Another polygon has the ID {}. Give each region its own ID, or name another property in 'region_id'."
        differs = ~shapely.equals_identical(geometries, geometries[firsts][region]) & (
            firsts[region] != np.arange(len(region))
        )
        refuse(differs, lambda row: fault_at(row, detail.format(quoted(names[region[row]]))))
    outlines = read_outlines(table, [names[index] for index in region])
    return Map(names, outlines.take(firsts)), region


def _code_shapes(geometries: Geometries) -> Integers:
    """Number the distinct shapes in the order in which they first come."""
    codes: dict[bytes | None, int] = {}
    return np.array([codes.setdefault(shape, len(codes)) for shape in shapely.to_wkb(geometries)])


def map_from_ids(in_edges: list[str], in_rows: list[str], numbered_edges: list[str]) -> Map:
    """Without polygons, the regions are all the IDs in the edges and the rows, in natural order.

    An ID is spelt as it first comes. The IDs that edges give as numbers come last, having lost any leading zeros.
    """
    ids: dict[str, None] = {}
    for texts in (in_edges, in_rows, numbered_edges):
        taken = {number_key(text) for text in ids} - {None}
        ids |= dict.fromkeys(without_zero_fraction(text) for text in texts if number_key(text) not in taken)
    linked = {number_key(text) or text for text in (*in_edges, *numbered_edges)}
    if linked and linked.isdisjoint(number_key(text) or text for text in in_rows):
        found = f"rows have {listed(in_rows, 3)}, and neighbours {listed(in_edges or numbered_edges, 3)}"
        raise invalid("/neighbours", f"No row's region is among the neighbours: {found}.")
    return Map(sorted(ids, key=natural_order))


def _read_ids(table: Table, column: str | None) -> tuple[Coded, FaultAt]:
    """Each Feature's ID: its value in ``column``, else its `id`, else its position."""
    assert table.features is not None

    def fault_at(row: int, detail: str) -> Fault:
        return table.fault(row, column, detail) if column else Fault(f"{table.where}/features/{row}/id", detail)

    if column is not None:
        cells = table.cells(column)
    else:
        cells = checked_ids(range(table.num_rows) if table.features.ids is None else table.features.ids, fault_at)
    coded = check_storable(code_cells(cells), fault_at)
    refuse(coded.codes < 0, lambda row: fault_at(row, "This Feature has no ID, and every region needs one."))
    return coded, fault_at
