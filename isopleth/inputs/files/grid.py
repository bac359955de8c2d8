"""From lines of cells, as a text file or a worksheet has them, to a table: finding the header and the rows."""

from collections.abc import Collection, Sequence
from itertools import compress, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from isopleth.errors import Fault, invalid
from isopleth.inputs.cells import Cells, cell_text, plain_name
from isopleth.inputs.numbers import is_number
from isopleth.inputs.reading import Reading, counted, quoted
from isopleth.inputs.table import Table, refuse
from schemas.geojson import Json

Row = Sequence[Json]

# The header is looked for in this many lines that are not blank.
HEADER_SEARCH = 60


class Grid(NamedTuple):
    """The lines that are not blank, with their numbers from 1. Only a text file has a ``delimiter``."""

    rows: list[Row]
    lines: list[int]
    delimiter: str | None = None


class Header(NamedTuple):
    """How well a line would do as the header; a better one compares greater."""

    matches: int
    width: int
    position: int


def filled_width(row: Row) -> int:
    """The length of a row, less the empty cells at its end."""
    width = len(row)
    while width and not cell_text(row[width - 1]):
        width -= 1
    return width


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> Header:
    """The line with most of the ``wanted`` names; failing that, the first that is about as full as those below."""
    names = set(map(plain_name, wanted))
    texts = [[text for cell in row[:2_000] if (text := cell_text(cell))] for row in rows[:HEADER_SEARCH]]
    if not texts:
        return Header(0, 0, 0)
    usual_width = np.median([len(row) for row in texts])
    is_full = [len(row) > usual_width / 2 for row in texts]
    matches = [len(names & {plain_name(text[:200]) for text in row}) for row in texts]
    # One wanted name may also stand in a title, which is less full than a header, or among a row's numbers.
    matches = [
        count if count != 1 or (full and (at == 0 or not any(map(is_number, row)))) else 0
        for at, (count, full, row) in enumerate(zip(matches, is_full, texts, strict=True))
    ]
    if max(matches):
        best = max(range(len(texts)), key=lambda at: (matches[at], len(texts[at]), -at))
    else:
        best = next(at for at, row in enumerate(texts) if len(row) >= usual_width or (is_full[at] and len(row) > 2))
    return Header(matches[best], len(texts[best]), best)


def grid_table(reading: Reading, grid: Grid, where: str, limit: str, wanted: Collection[str]) -> Table:
    if not grid.rows:
        raise invalid(where, "The file is empty.")
    start = find_header(grid.rows, wanted).position
    header = grid.rows[start]
    names = [cell_text(cell) for cell in header[: filled_width(header)]]
    if all(is_number(name) or not name for name in names):
        raise invalid(where, f"Line {grid.lines[start]} holds numbers, where the names of the columns should be.")
    if start:
        detail = f"Line {grid.lines[start]} of the file was taken as the header, and the lines above it were skipped."
        reading.warn("lines_skipped", detail)
    rows, lines = _without_notes(reading, grid.rows[start + 1 :], grid.lines[start + 1 :], len(names))
    reading.limits.check(limit, len(rows), limit.removeprefix("max_"))
    if grid.delimiter and _has_row_names(rows, len(header)):
        names.insert(0, "")
    if grid.delimiter:
        _check_widths(reading, rows, lines, len(names), where)
    shortest = min(map(len, rows), default=0)

    def load(position: int) -> Cells:
        if position < shortest:
            return np.fromiter(map(itemgetter(position), rows), object, len(rows))
        return np.fromiter((row[position] if position < len(row) else None for row in rows), object, len(rows))

    return Table(reading, where, names, len(rows), load, lines=lines, delimiter=grid.delimiter)


def _without_notes(reading: Reading, rows: list[Row], lines: list[int], width: int) -> tuple[list[Row], list[int]]:
    """Drop the notes under a table: last lines that hold a single cell, and that are set apart or read as notes."""
    end = len(rows)
    while end and width > 1 and filled_width(rows[end - 1]) == 1 and not is_number(cell_text(rows[end - 1][0])):
        end -= 1
    for first in range(max(end, 1), len(rows)):
        text = cell_text(rows[first][0])
        if (
            (lines[first] > lines[first - 1] + 1 and " " in text)
            or ":" in text
            or text.startswith(("*", "#", "©"))
            or text.count(" ") > 4
        ):
            detail = f"{counted(len(rows) - first, 'line')} of notes under the table were skipped, from {quoted(text)}."
            reading.warn("lines_skipped", detail)
            return rows[:first], lines[:first]
    return rows, lines


def _has_row_names(rows: list[Row], width: int) -> bool:
    """R's `write.table` numbers the rows in a first column that the header lacks."""
    numbered = (len(row) == width + 1 and row[0] == str(at + 1) for at, row in enumerate(rows))
    return len(rows) > 1 and all(numbered) and any(row[-1] for row in islice(rows, HEADER_SEARCH))


def _check_widths(reading: Reading, rows: list[Row], lines: list[int], width: int, where: str) -> None:
    """A line with more cells than the header has had its values shifted, and would be misread."""
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    too_long = lengths > width
    too_long[too_long] = [bool("".join(row[width:]).strip()) for row in compress(rows, too_long)]

    def fault(row: int) -> Fault:
        found = f"Line {lines[row]} of the file has {filled_width(rows[row])} cells, and the header {width}."
        return Fault(f"{where}/{row}", f"{found} Put quotes around any value that holds the delimiter.")

    refuse(too_long, fault)
    if (short := np.flatnonzero(lengths < width)).size:
        detail = (
            f"{counted(len(short), 'line')} had fewer cells than the header, the first being line {lines[short[0]]}."
        )
        reading.warn("short_lines", f"{detail} Their last columns were read as empty.")
