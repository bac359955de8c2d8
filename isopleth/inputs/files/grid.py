"""From lines of cells, as a text file or a worksheet has them, to a table in which every line is accounted for."""

import re
from collections.abc import Collection, Sequence
from itertools import compress, islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from isopleth.errors import Fault, invalid
from isopleth.inputs.account import Ledger
from isopleth.inputs.files.header import (
    HEADER_SEARCH,
    Row,
    Shape,
    filled_width,
    find_header,
    header_names,
    joined_names,
    line_names,
)
from isopleth.inputs.files.other_lines import count_label_lines, find_interruptions, first_note, second_table
from isopleth.inputs.files.shifted_cells import realign, refuse_stray_quotes
from isopleth.inputs.numbers import is_number
from isopleth.inputs.reading import Reading
from isopleth.inputs.table import Table, check_width
from isopleth.text.cells import Cells, cell_text
from isopleth.text.faults import refuse
from isopleth.text.phrases import counted, listed, quoted

_REMARKS = re.compile(r"note|remark|comment|flag|qualif|obs|bemerk", re.IGNORECASE)


class CellGrid(NamedTuple):
    """The records that are not blank.

    Attributes:
        lines: The line on which each starts, counted from 1.
        num_lines: In the whole file.
        delimiter: Of a text file.
        last_lines: Where each record ends, if some have a quoted cell of several lines.
        raw_lines: Every line of a file that is separated by spaces.
    """

    rows: list[Row]
    lines: list[int]
    num_lines: int
    delimiter: str | None = None
    last_lines: list[int] | None = None
    raw_lines: Sequence[str] = ()


def grid_table(reading: Reading, grid: CellGrid, where: str, limit: str, wanted: Collection[str]) -> Table:
    if not grid.rows:
        raise invalid(where, "The file is empty.")
    ledger = Ledger(grid.num_lines)
    ledger.enter_gaps(grid.lines, grid.last_lines or grid.lines)
    start = find_header(grid.rows, wanted).position
    header = grid.rows[start]
    names, first = _read_heading(reading, grid, start, wanted, ledger, where)
    shape = Shape.of(grid.rows[first : first + HEADER_SEARCH])
    if grid.delimiter:
        refuse_stray_quotes(grid.rows, grid.lines, grid.last_lines, grid.delimiter, shape, len(names), where)
    rows, lines = _without_notes(reading, grid.rows[first:], grid.lines[first:], shape, len(names), ledger)
    for reason, positions in find_interruptions(rows, lines, shape, grid.rows[:first], header, where).items():
        if positions:
            skipped = [grid.lines[first + at] for at in positions]
            ledger.enter("skipped", f"The line {reason}.", skipped)
            detail = f"Line {skipped[0]} of the file {reason}, and was skipped"
            reading.warn("lines_skipped", detail + (f", as were {len(skipped) - 1:,} more." if skipped[1:] else "."))
            is_kept = np.isin(lines, skipped, invert=True)
            rows, lines = list(compress(rows, is_kept)), list(compress(lines, is_kept))
    reading.limits.check(limit, len(rows), limit.removeprefix("max_"))
    if grid.delimiter and _has_row_names(rows, len(header)):
        names.insert(0, "")
    if grid.delimiter:
        _check_header_width(rows, names, grid.lines[start], where)
        if grid.delimiter == " ":
            rows = realign(rows, lines, grid.raw_lines, grid.lines[start], len(names), where)
        _check_widths(reading, rows, lines, len(names), where)
    shortest = min(map(len, rows), default=0)

    def load(position: int) -> Cells:
        if position < shortest:
            return np.fromiter(map(itemgetter(position), rows), object, len(rows))
        return np.fromiter((row[position] if position < len(row) else None for row in rows), object, len(rows))

    return Table(reading, where, names, len(rows), load, lines=lines, delimiter=grid.delimiter, ledger=ledger)


def _read_heading(
    reading: Reading, grid: CellGrid, start: int, wanted: Collection[str], ledger: Ledger, where: str
) -> tuple[list[str], int]:
    """The names of the columns, from the header at ``start`` and the lines beside it, and the first row's position."""
    rows, lines = grid.rows, grid.lines
    below = rows[start + 1 : start + 1 + HEADER_SEARCH]
    check_width(filled_width(rows[start]), where)
    names = header_names(rows[start], below, wanted)
    if all(is_number(name) or not name for name in names):
        raise invalid(where, f"Line {lines[start]} holds numbers, where the names of the columns should be.")
    top, first = start, start + 1
    if len(below) > 1 and _continues_header(names, _texts(below[0])):
        names, first = joined_names(names, _texts(below[0])), first + 1
    elif start and lines[start - 1] + 1 == lines[start] and _begins_header(_texts(rows[start - 1]), names):
        names, top = joined_names(_texts(rows[start - 1]), names), start - 1
    ledger.enter("skipped", "The line is the header.", lines[top:first])
    if top:
        _skip_titles(reading, grid, top, rows[start], Shape.of(below), ledger, where)
    if count := count_label_lines(rows[first : first + HEADER_SEARCH], names):
        ledger.enter("skipped", "The line holds labels or units for the columns.", lines[first : first + count])
        shown = listed([text for text in _texts(rows[first]) if text], 4)
        detail = f"Skipped {counted(count, 'line')} of labels or units under the header, from line {lines[first]}"
        reading.warn("lines_skipped", f"{detail}: {shown}.")
    return names, first + count


def _texts(row: Row) -> list[str]:
    return [cell_text(cell) for cell in row[: filled_width(row)]]


def _continues_header(names: list[str], below: list[str]) -> bool:
    """Merged cells leave a name twice in the upper line, or the same name in both."""
    filled = [name for name in names if name]
    shares_a_name = any(name and name == text for name, text in zip(names, below, strict=False))
    return len(set(filled)) < len(filled) and shares_a_name and below != names


def _begins_header(above: list[str], names: list[str]) -> bool:
    """Whether the line above names columns that the header leaves unnamed, or groups those that it names alike."""
    if sum(map(bool, above)) < 2 or is_number(above[0]):
        return False
    joined = [name for name in joined_names(above, names) if name]
    return len(set(joined)) == len(joined) > len(set(names) - {""}) and len(above) <= len(names) + 1


def _skip_titles(
    reading: Reading, grid: CellGrid, top: int, header: Row, shape: Shape, ledger: Ledger, where: str
) -> None:
    names = line_names(header)
    for at, row in enumerate(grid.rows[: top - 1]):
        following = _texts(grid.rows[at + 1])
        is_header = len(names & line_names(row)) > 1 and not any(map(is_number, _texts(row)))
        if is_header and len(following) >= filled_width(row) - 1 > 0 and any(map(is_number, following)):
            raise second_table(header, grid.lines[top], where)
    like_rows = [at for at, row in enumerate(grid.rows[:top]) if shape.fits(row) and len(row) >= filled_width(header)]
    like_rows = [at for at in like_rows if all(shape.texts(grid.rows[at]))]
    if len(like_rows) > 1 and len(shape.numeric) > 1:
        raise second_table(header, grid.lines[top], where)
    ledger.enter("skipped", "The line is above the header.", grid.lines[:top])
    detail = f"Line {grid.lines[top]} of the file was taken as the header, and the lines above it were skipped."
    doubt = f" Line {grid.lines[like_rows[0]]} holds numbers, and may be data." if like_rows else ""
    reading.warn("lines_skipped", detail + doubt)


def _without_notes(
    reading: Reading, rows: list[Row], lines: list[int], shape: Shape, width: int, ledger: Ledger
) -> tuple[list[Row], list[int]]:
    end = first_note(rows, lines, shape, width)
    if end == len(rows):
        return rows, lines
    ledger.enter("skipped", "The line is a note under the table.", lines[end:])
    detail = f"{counted(len(rows) - end, 'line')} of notes under the table were skipped"
    reading.warn("lines_skipped", f"{detail}, from line {lines[end]}: {quoted(cell_text(rows[end][0]))}.")
    return rows[:end], lines[:end]


def _has_row_names(rows: list[Row], width: int) -> bool:
    """R's `write.table` numbers the rows in a first column that the header lacks."""
    numbered = (len(row) == width + 1 and row[0] == str(at + 1) for at, row in enumerate(rows))
    return len(rows) > 1 and all(numbered) and any(row[-1] for row in islice(rows, HEADER_SEARCH))


def _check_header_width(rows: list[Row], names: list[str], line: int, where: str) -> None:
    """With a name too many, there is no telling which column is which; unless that is of remarks that nobody made."""
    widest = max(map(len, rows), default=len(names))
    if not all(_REMARKS.search(name) for name in names[widest:]):
        raise invalid(
            where,
            f"The header (line {line} of the file) has {len(names)} names, {listed(names)}, but no row has more than "
            f"{widest} cells. Remove the names that have no column, and put quotes around any that hold the delimiter.",
        )


def _check_widths(reading: Reading, rows: list[Row], lines: list[int], width: int, where: str) -> None:
    """A line with more cells than the header has had its values shifted, and would be misread."""
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    too_long = lengths > width
    too_long[too_long] = [bool("".join(row[width:]).strip()) for row in compress(rows, too_long)]

    def fault(row: int) -> Fault:
        found = f"Line {lines[row]} of the file has {filled_width(rows[row])} cells, and the header {width}."
        return Fault(f"{where}/{row}", f"{found} Put quotes around any value that holds the delimiter.")

    refuse(too_long, fault)
    # A stray delimiter does the same where the last cell was empty, and then shows only in the line's length.
    longer = [row for row in np.flatnonzero(lengths > width) if rows[row][width - 1].strip()]
    if longer and np.count_nonzero(lengths == width) >= len(longer):
        detail = f"{counted(len(longer), 'line')} had an empty cell too many, the first being line {lines[longer[0]]}."
        reading.warn("long_lines", f"{detail} If a value there holds the delimiter, the next ones were misread.")
    if (short := np.flatnonzero(lengths < width)).size:
        detail = (
            f"{counted(len(short), 'line')} had fewer cells than the header, the first being line {lines[short[0]]}."
        )
        reading.warn("short_lines", f"{detail} Their last columns were read as empty.")
