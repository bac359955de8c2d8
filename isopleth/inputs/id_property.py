"""Which property of the regions' Features holds their IDs, when the request does not say."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.ids import Join, join_ids
from isopleth.inputs.respelling import is_running_number
from isopleth.inputs.table import Table
from isopleth.text.cells import Cells, Coded, code_cells, plain_name
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy

_MOST_PROPERTIES = 200
_MOST_RESPELLED = 30
# Properties that may be a shuffle of the numbers from 1, and yet are not what anybody joins by.
_NOT_A_CODE = re.compile(r"rank|order|sort|^(object|ogc_f|f|o|g)_?id(_\d+)?$", re.IGNORECASE)


def choose_id_property(table: Table, wanted: Sequence[Cells | None], column: str | None) -> tuple[str | None, str]:
    """The property that holds the IDs (None for the Features' own), and advice in case they do not all join.

    Args:
        wanted: Each in turn is a column that should join the regions, or None.
        column: What that column is called.
    """
    for cells in wanted[:-1]:
        with suppress(InvalidInputError):
            return _id_property(table, cells, column)
    return _id_property(table, wanted[-1], column)


def warn_numbered(table: Table) -> None:
    detail = "The polygons have no IDs, so each is named by its position, from 0. Set 'region_id' to use a property."
    table.reading.warn("regions_numbered", detail, [Remedy.to_choose("/region_id")])


def own_ids(table: Table) -> list[str] | None:
    """The distinct values of the Features' `id`."""
    ids = table.features.ids if table.features else None
    return None if ids is None or set(map(type, ids)) & {list, dict} else code_cells(ids).texts


def properties_as_text(table: Table) -> dict[str, Coded]:
    properties = {}
    for name in table.names[:_MOST_PROPERTIES]:
        # A property that holds lists is no ID, and no fault either while it is unused.
        with suppress(InvalidInputError):
            properties[name] = table.coded(name)
    return properties


def unique_properties(table: Table, column: str | None = None) -> dict[str, list[str]]:
    """Those that could be IDs. A primary key that only counts the rows is not one, unless it is called ``column``."""
    unique = {name: ids.texts for name, ids in properties_as_text(table).items() if len(ids.texts) == table.num_rows}
    key = table.features.primary_key if table.features else None
    if key in unique and plain_name(key) != plain_name(column or "") and is_running_number(unique[key]):
        del unique[key]
    return unique


def _id_property(table: Table, wanted: Cells | None, column: str | None) -> tuple[str | None, str]:
    if wanted is None:
        return _usual_property(table), ""
    distinct = _distinct(wanted)
    sent = code_cells(distinct)
    ids, properties = own_ids(table), unique_properties(table, column)
    for loosely in (False, True):
        own = None if ids is None else join_ids(distinct, ids, sent, loosely)
        tried = islice(properties.items(), _MOST_RESPELLED if loosely else None)
        joins = {name: join_ids(distinct, texts, sent, loosely) for name, texts in tried}
        joins = {name: join for name, join in joins.items() if not join.failed.any()}
        if joins or (own is not None and not own.failed.any()):
            break
    namesake = next((name for name in joins if column and plain_name(name) == plain_name(column)), None)
    if ids is not None and own is not None and (not joins or (own.matched >= 0).any()):
        return _own_or_rival(table, ids, own, joins, namesake)
    if joins and (namesake or _all_agree(list(joins.values()))):
        best = namesake or min(joins, key=lambda name: (len(joins[name].respelled), table.cells(name).dtype != object))
        others = [name for name, join in joins.items() if not _all_agree([join, joins[best]])]
        doubt = f" {listed(others)} would match too, in another way: to join so, set 'region_id'." if others else ""
        detail = f"The property {quoted(best)} matches the rows, and was used as the regions' ID."
        table.reading.warn(
            "region_id_assumed", detail + doubt, [Remedy.to_choose("/region_id", others)] if others else []
        )
        return best, ""
    if joins:
        detail = f"Several properties match the rows, each in its own way: {listed(joins)}. Name one in 'region_id'."
        raise invalid("/region_id", detail, [Remedy.to_choose("/region_id", joins)])
    return _nearly_matching(table, distinct, sent)


def _usual_property(table: Table) -> str | None:
    assert table.features is not None
    if table.features.ids is not None:
        return None
    usual = [name for name in ("region", "id") if table.has(name)]
    if usual and (column := table.find(usual[0])) in unique_properties(table):
        table.reading.warn("region_id_assumed", f"The property {quoted(column)} was used as the regions' ID.")
        return column
    warn_numbered(table)
    return None


def _own_or_rival(
    table: Table, ids: list[str], own: Join, joins: dict[str, Join], namesake: str | None
) -> tuple[str | None, str]:
    """The Features' `id`, unless it merely numbers them, as GIS servers do, and a property joins in another way."""
    rivals = [name for name, join in joins.items() if not _all_agree([join, own])]
    if not rivals:
        return None, ""
    # A Feature whose `id` repeats its OBJECTID has it from a server, even where some numbers are left out.
    is_row_number = is_running_number(ids) or any(
        _NOT_A_CODE.search(name) and texts == ids for name, texts in unique_properties(table).items()
    )
    if is_row_number and namesake in rivals:
        detail = f"Rows were joined by the property {quoted(namesake)}, and not by the Features' 'id', a row number."
        table.reading.warn("region_id_assumed", detail)
        return namesake, ""
    codes = [name for name in rivals if not _NOT_A_CODE.search(name)]
    is_vouched_for = namesake is not None
    if is_row_number and codes and not is_vouched_for and not own.failed.any() and ids[0] != "0":
        raise invalid(
            "/region_id",
            f"The rows match the Features' 'id', which looks like a row number, and in another way the property "
            f"{listed(codes)}. Name the right one in 'region_id': a property, or 'id' for the Features' own.",
            [Remedy.to_choose("/region_id", [*codes, "id"])],
        )
    advice = f" The property {listed(rivals)} matches every row: to join by it, set 'region_id'."
    table.reading.warn(
        "region_id_assumed",
        f"Rows were joined by the Features' own 'id'.{advice}",
        [Remedy.to_choose("/region_id", rivals)],
    )
    return None, advice


def _distinct(cells: Cells) -> Cells:
    """Each value once, with its type, on which a join depends."""
    return np.unique(cells) if cells.dtype != object else np.fromiter(dict.fromkeys(cells.tolist()), object)


def _all_agree(joins: Sequence[Join]) -> bool:
    return all(np.array_equal(join.matched, joins[0].matched) for join in joins)


def _nearly_matching(table: Table, distinct: Cells, sent: Coded) -> tuple[str, str]:
    """A property that matches most rows, so that the error can be about the rest; else an error with candidates."""
    properties = {name: ids.texts for name, ids in properties_as_text(table).items() if ids.texts}
    folded = {text.casefold() for text in sent.texts}
    matches = {
        name: max(int((join_ids(distinct, ids, sent).matched >= 0).sum()), len(folded & {i.casefold() for i in ids}))
        for name, ids in properties.items()
    }
    ranked = sorted(matches, key=lambda name: -matches[name])
    shown = (f"{quoted(name)} (matches {matches[name]:,}; has {listed(properties[name], 2)})" for name in ranked[:20])
    advice = f" Name the property that holds the IDs in 'region_id'. Candidates: {', '.join(shown) or 'none'}."
    if ranked and matches[ranked[0]] > len(sent.texts) / 2:
        return ranked[0], f" No property matches every row, and {quoted(ranked[0])} comes nearest.{advice}"
    if any(warning.code == "encoding_assumed" for warning in table.reading.warnings):
        advice += " If names look garbled, name their encoding in files.encoding."
    found = f"no property matches the {len(sent.texts):,} IDs sent ({listed(sent.texts, 3)})"
    raise invalid(
        "/region_id", f"The Features have no 'id', and {found}.{advice}", [Remedy.to_choose("/region_id", ranked)]
    )
