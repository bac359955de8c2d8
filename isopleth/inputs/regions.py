"""The regions of a request: which they are, and what each is called."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import shapely

from isopleth.arrays import Integers
from isopleth.errors import Fault, InvalidInputError, invalid
from isopleth.inputs.cells import Cells, Coded, as_cells, code_cells, natural_order, without_zero_fraction
from isopleth.inputs.ids import FaultAt, check_storable, checked_ids, join_ids, number_key
from isopleth.inputs.outlines import Outlines, read_outlines
from isopleth.inputs.reading import listed, quoted
from isopleth.inputs.table import Geometries, Table, refuse

_MOST_PROPERTIES = 200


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


def map_from_polygons(table: Table, region_id: str | None, wanted: Sequence[Cells | None]) -> Map:
    """The regions of a `regions` layer. Each of ``wanted`` in turn is a column that should join them, or None."""
    if table.num_rows == 0:
        raise invalid(table.where, "There are no regions. Send at least one polygon, or leave 'regions' out.")
    if table.features is None:
        raise invalid(table.where, "The regions must be polygons: GeoJSON, a zipped shapefile or a GeoPackage.")
    column, advice = (table.require(region_id, "/region_id"), "") if region_id else _first_id_property(table, wanted)
    coded, fault_at = _read_ids(table, column)
    counts = np.bincount(coded.codes)
    if len(counts) < table.num_rows:
        firsts = np.unique(coded.codes, return_index=True)[1]
        repeated = listed([text for text, count in zip(coded.texts, counts, strict=True) if count > 1])

        def fault(row: int) -> Fault:
            code = coded.codes[row]
            detail = f"Features {firsts[code]} and {row} both have the ID {quoted(coded.texts[code])}."
            cure = "Merge the parts of a region into one MultiPolygon, or name another property in 'region_id'."
            return fault_at(row, f"{detail} Repeated IDs: {repeated}. {cure}")

        refuse(firsts[coded.codes] != np.arange(table.num_rows), fault)
    return Map(coded.texts, read_outlines(table, coded.texts), table, advice)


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
        _warn_numbered(table)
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


def _warn_numbered(table: Table) -> None:
    detail = "The polygons have no IDs, so each is named by its position, from 0. Set 'region_id' to use a property."
    table.reading.warn("regions_numbered", detail)


def _first_id_property(table: Table, wanted: Sequence[Cells | None]) -> tuple[str | None, str]:
    for cells in wanted[:-1]:
        with suppress(InvalidInputError):
            return _id_property(table, cells)
    return _id_property(table, wanted[-1])


def _id_property(table: Table, wanted: Cells | None) -> tuple[str | None, str]:
    """The property that holds the IDs (None for the Features' own), and advice in case they do not all join."""
    assert table.features is not None
    if wanted is None:
        usual = [name for name in ("region", "id") if table.features.ids is None and table.has(name)]
        if usual and (column := table.find(usual[0])) in unique_properties(table):
            table.reading.warn("region_id_assumed", f"The property {quoted(column)} was used as the regions' ID.")
            return column, ""
        if table.features.ids is None:
            _warn_numbered(table)
        return None, ""
    sent = code_cells(wanted)
    own = None
    if table.features.ids is not None and not set(map(type, table.features.ids)) & {list, dict}:
        own_ids = code_cells(table.features.ids).texts
        own = join_ids(wanted, own_ids, sent)
        # Tools such as GeoPandas number the Features, and such numbers may join by accident.
        is_numbered = own_ids == [str(row) for row in range(table.num_rows)]
        if not own.failed.any() and not is_numbered:
            return None, ""
    joins = {name: join_ids(wanted, ids, sent) for name, ids in unique_properties(table).items()}
    matching = [name for name, join in joins.items() if not join.failed.any()]
    if own is not None and (not matching or (own.matched >= 0).any()):
        if rivals := [name for name in matching if not np.array_equal(joins[name].matched, own.matched)]:
            advice = f" The property {listed(rivals)} matches every row: to join by it, set 'region_id'."
            table.reading.warn("region_id_assumed", f"Rows were joined by the Features' own 'id'.{advice}")
            return None, advice
        return None, ""
    if matching and all(np.array_equal(joins[name].matched, joins[matching[0]].matched) for name in matching):
        column = min(matching, key=lambda name: (len(joins[name].respelled), table.cells(name).dtype != object))
        detail = f"The property {quoted(column)} matches the rows, and was used as the regions' ID."
        table.reading.warn("region_id_assumed", detail)
        return column, ""
    if matching:
        detail = f"Several properties match the rows, each in its own way: {listed(matching)}. Name one in 'region_id'."
        raise invalid("/region_id", detail)
    return _nearly_matching(table, wanted, sent)


def _nearly_matching(table: Table, wanted: Cells, sent: Coded) -> tuple[str, str]:
    """A property that matches most rows, so that the error can be about the rest; else an error with candidates."""
    distinct = as_cells(sent.texts)
    matches = {
        name: int((join_ids(distinct, ids.texts).matched >= 0).sum()) for name, ids in properties_as_text(table).items()
    }
    ranked = sorted(matches, key=lambda name: -matches[name])
    candidates = ", ".join(f"{quoted(name)} (matches {matches[name]:,})" for name in ranked[:20]) or "none"
    advice = f" Name the property that holds the IDs in 'region_id'. Candidates: {candidates}."
    if ranked and matches[ranked[0]] > len(distinct) / 2:
        return ranked[0], f" No property matches every row, and {quoted(ranked[0])} comes nearest.{advice}"
    detail = (
        f"The Features have no 'id', and no property matches the {len(distinct):,} IDs sent ({listed(sent.texts, 3)})."
    )
    raise invalid("/region_id", detail + advice)


def properties_as_text(table: Table) -> dict[str, Coded]:
    properties = {}
    for name in table.names[:_MOST_PROPERTIES]:
        try:
            properties[name] = table.coded(name)
        except InvalidInputError:
            continue  # A property that holds lists is no ID, and no fault either while it is unused.
    return properties


def unique_properties(table: Table) -> dict[str, list[str]]:
    return {name: ids.texts for name, ids in properties_as_text(table).items() if len(ids.texts) == table.num_rows}
