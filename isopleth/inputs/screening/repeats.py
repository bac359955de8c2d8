"""Rows that come more than once, as when extracts overlap or a join multiplies them."""

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.inputs.groups import coded_at, count_distinct, numbered
from isopleth.inputs.responses import size_name
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows, codes_of
from isopleth.text.cells import plain_name
from isopleth.text.phrases import quoted

_COLUMNS_COMPARED = 200
_ROW_NUMBERS = {"", "unnamed:_0", "...1", "index", "row", "fid", "objectid"}
_SHARE_THAT_MUST_AGREE = 0.8
# Evidence is about minus the logarithm of the chance that independent rows would be as alike.
_ENOUGH, _CERTAIN = 4.0, 20.0
# A reading tells only this much, and only if many repeat, so that a laboratory's equal duplicates pass.
_EVIDENCE_OF_A_READING, _LEAST_SHARE_OF_READINGS = 0.9, 0.08
_FEWEST_IN_A_REPEATED_TABLE = 8
_FEWEST_PEOPLE = 100
_HARM = "so the same data count twice and the map is too confident"


def check_repeats(rows: Rows) -> None:
    if rows.cell.max() + 1 < len(rows.cell) and not _check_copies(rows):
        _check_people_repeated(rows)


def _check_copies(rows: Rows) -> bool:
    """Rows that are equal in every column. Those of single people often are by chance, and then others differ."""
    alike = _alike_but_for_response(rows)
    equal = numbered(alike, codes_of(rows.response))
    is_copy, copies = _follows_another(equal), np.bincount(equal)
    if not is_copy.any():
        return False
    is_telling = ~np.isnan(rows.response) & (rows.response != 0)
    agreeing = is_copy & is_telling
    could_agree = is_telling & (np.bincount(alike)[alike] > 1)
    do_agree = could_agree & (np.bincount(alike)[alike] == copies[equal])
    evidence = 0.0
    if rows.model.family != "bernoulli" and do_agree.sum() >= _SHARE_THAT_MUST_AGREE * could_agree.sum():
        evidence = _EVIDENCE_OF_A_READING * agreeing.sum() * (agreeing.mean() > _LEAST_SHARE_OF_READINGS)
        if rows.are_counts:
            evidence = np.log1p(rows.response[agreeing]).sum() / 2 + _ENOUGH * (is_copy & _has_own_people(rows)).sum()
    is_whole_table = len(copies) >= _FEWEST_IN_A_REPEATED_TABLE and not (copies % 2).any() and copies.min() == 2
    if evidence < _ENOUGH and not is_whole_table:
        return False
    is_certain = evidence > _CERTAIN and copies.max() <= 3 and _has_own_people(rows)[is_copy].mean() > 0.5
    rows.warn(
        "repeated_rows",
        f"Some rows repeat earlier ones in every column, {_HARM}: {rows.name(is_copy)}. Remove the repeats, or add a "
        "column that tells them apart.",
        [EDIT_ROWS],
        refuse_at=rows.place_of(is_copy, None) if is_certain else None,
    )
    return True


def _check_people_repeated(rows: Rows) -> None:
    """Rows of one population, place and time with other counts, as when a later extract has revised them."""
    if rows.size is None or not rows.are_in_regions:
        return
    is_again = _follows_another(numbered(rows.group(), codes_of(rows.size))) & _has_own_people(rows)
    # Among many rows of a place that nothing tells apart, two may have as many people by chance.
    if is_again.any() and is_again.sum() >= _SHARE_THAT_MUST_AGREE * _follows_another(rows.group()).sum():
        rows.warn(
            "repeated_rows",
            f"Some rows repeat the place, the time and the {quoted(size_name(rows.model))} of an earlier one: "
            f"{rows.name(is_again)}. Each was fitted as further people. If they are revisions, keep only the latest; "
            "if they are parts of one count, add them up; and if they are other times, name their column as the time.",
            [EDIT_ROWS],
        )


def _has_own_people(rows: Rows) -> Flags:
    """Whether a row's size is too particular to be a planned number of trials or a unit of effort."""
    if rows.size is None or count_distinct(codes_of(rows.size)) <= max(2, int(rows.place.max()) // 2):
        return np.zeros(len(rows.position), dtype=bool)
    return (rows.size >= _FEWEST_PEOPLE) | (rows.size % 1 > 0)


def _alike_but_for_response(rows: Rows) -> Integers:
    table, alike, response = rows.table, rows.cell, rows.spelling(rows.model.response)
    for position, name in enumerate(table.names[:_COLUMNS_COMPARED]):
        shared = np.flatnonzero(np.bincount(alike)[alike] > 1)
        if not shared.size:
            break
        if name != response and plain_name(name) not in _ROW_NUMBERS:
            codes = np.zeros(len(alike), dtype=np.int64)
            codes[shared] = coded_at(table, position, rows.position[shared]).codes
            alike = numbered(alike, codes)
    return alike


def _follows_another(group: Integers) -> Flags:
    follows = np.ones(len(group), dtype=bool)
    follows[np.unique(group, return_index=True)[1]] = False
    return follows
