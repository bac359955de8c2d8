"""Text files that parse without an error, and yet put values in the wrong row or column."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise

from isopleth.errors import invalid
from isopleth.inputs.files.header import Row, Shape
from isopleth.inputs.numbers import is_number

_WORD = re.compile(r'"[^"]*"|[^ \r\n]+')
_LINES_MEASURED = 200
_LINES_OF_A_CELL = 20
_QUOTE_CURE = "Remove the stray quotes, and write out the values for which any ditto marks stand."

Span = tuple[int, int]


def refuse_stray_quotes(
    rows: Sequence[Row],
    lines: Sequence[int],
    last_lines: Sequence[int] | None,
    delimiter: str,
    shape: Shape,
    width: int,
    where: str,
) -> None:
    """Ditto marks and inch signs can pair up, and all that lies between them becomes one cell."""
    if last_lines is not None:
        for row, first, last in zip(rows, lines, last_lines, strict=True):
            if last > first and _spans_rows(row, delimiter, shape, width):
                found = f'A quote (") on line {first} of the file is not closed until line {last}'
                raise invalid(where, f"{found}, so that several rows would be read as one. {_QUOTE_CURE}")
    if delimiter != " " and min(map(len, rows)) < width:
        for row, line in zip(rows, lines, strict=True):
            missing = width - len(row)
            if missing > 0 and any(cell.startswith(delimiter) and cell.count(delimiter) == missing for cell in row):
                found = f'Two quotes (") on line {line} of the file join several cells into one.'
                raise invalid(where, f"{found} {_QUOTE_CURE}")


def _spans_rows(row: Row, delimiter: str, shape: Shape, width: int) -> bool:
    """Whether at least two of a record's lines would be rows if its quotes were plain letters."""
    if not any(delimiter in cell and ("\n" in cell or "\r" in cell) for cell in row):
        return False
    lines = delimiter.join(_unquoted(cell, delimiter) for cell in row).splitlines()
    num_rows = 0
    for line in islice(filter(None, lines), _LINES_OF_A_CELL):
        if delimiter == " ":
            # Blank cells leave no trace, so the numbers cannot be looked for in their columns.
            words = line.split()
            num_rows += len(words) <= width + 1 and sum(map(is_number, words)) >= max(len(shape.numeric) - 2, 1)
        elif shape.numeric:
            parts = line.split(delimiter)
            num_rows += max(shape.numeric) < len(parts) and shape.fits(parts)
        else:
            num_rows += line.count(delimiter) + 1 == width
    return num_rows > 1


def _unquoted(cell: str, delimiter: str) -> str:
    return cell[:100_000] if "\n" in cell or "\r" in cell else cell[:200].replace(delimiter, "_")


def realign(
    rows: list[Row], lines: Sequence[int], raw_lines: Sequence[str], header_line: int, width: int, where: str
) -> list[Row]:
    """Between spaces a blank cell leaves no trace but its room, so a short line is read by where its words stand."""
    if all(len(row) >= width for row in rows):
        return rows
    full = [raw_lines[line - 1] for row, line in zip(rows, lines, strict=True) if len(row) == width][:_LINES_MEASURED]
    is_single_spaced = all("  " not in text for text in full)
    columns = _column_spans([raw_lines[header_line - 1].replace("#", " ", 1), *full], width)
    aligned = []
    for position, (row, line) in enumerate(zip(rows, lines, strict=True)):
        text = raw_lines[line - 1].rstrip("\r\n")
        if len(row) >= width:
            aligned.append(row)
        elif columns and (placed := _by_position(row, text, columns)):
            aligned.append(placed)
        elif is_single_spaced and len(cells := _by_single_spaces(row, text)) == width:
            aligned.append(cells)
        else:
            found = f"Line {line} of the file has {len(row)} cells, and the header {width}"
            detail = f"{found}, and with only spaces between them there is no telling which are blank."
            raise invalid(f"{where}/{position}", f"{detail} Write NA in blank cells, or save the table as CSV.")
    return aligned


def _column_spans(texts: Sequence[str], width: int) -> list[Span] | None:
    """From where to where each column's words stand, if the columns keep clear of one another."""
    words = [spans for text in texts if len(spans := [word.span() for word in _WORD.finditer(text)]) == width]
    columns = [(min(start for start, _ in spans), max(end for _, end in spans)) for spans in zip(*words, strict=True)]
    return columns if len(words) > 1 and all(left[1] < right[0] for left, right in pairwise(columns)) else None


def _by_position(row: Row, text: str, columns: Sequence[Span]) -> Row | None:
    spans = [word.span() for word in _WORD.finditer(text)]
    if len(spans) != len(row):
        return None
    cells, column = [""] * len(columns), 0
    for cell, (start, end) in zip(row, spans, strict=True):
        while column < len(columns) and columns[column][1] <= start:
            column += 1
        is_under_one = column < len(columns) and columns[column][0] < end
        if not is_under_one or (column + 1 < len(columns) and columns[column + 1][0] < end):
            return None
        cells[column], column = cell, column + 1
    return cells


def _by_single_spaces(row: Row, text: str) -> Row:
    """As a program writes it, with one space for a delimiter and nothing for a blank cell."""
    words = iter(row)
    return [next(words, "") if part else "" for part in _WORD.sub("w", text).split(" ")]
