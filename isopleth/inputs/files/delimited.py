"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from isopleth.errors import invalid
from isopleth.inputs.encodings import decode
from isopleth.inputs.files.grid import CellGrid
from isopleth.inputs.files.header import HEADER_SEARCH, Row, find_header
from isopleth.inputs.reading import Reading
from isopleth.inputs.table import MOST_COLUMNS

_DELIMITERS = ",;\t| "
_STATED_DELIMITER = re.compile(r'"?sep=([,;\t|])"?(?=[\r\n])', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_TOO_WIDE = f"A line of the file has over {MOST_COLUMNS:,} cells."
_SAMPLE_LETTERS = 1 << 18
_BLANK_LETTERS = " \t\u00a0\ufeff"
_BLOCK_LETTERS = 1 << 20
# A cell may hold a whole outline as text.
_LONGEST_LINE = 1 << 25
# A spreadsheet may save all its empty rows, and a remark may take several lines.
_SPARE_LINES, _LINES_A_ROW = 1 << 20, 4

csv.field_size_limit(_LONGEST_LINE)


def read_delimited(reading: Reading, content: bytes, where: str, limit: str, wanted: Collection[str]) -> CellGrid:
    text, assumption = decode(content, reading.options.files.encoding)
    if "\0" in text:
        raise invalid(where, "The file is not text, nor xlsx, Stata, a zipped shapefile or a GeoPackage.")
    if assumption:
        reading.warn_of_encoding(assumption)
    text = text.rstrip("\x1a")
    if stated := _STATED_DELIMITER.match(text):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fitness(text[:_SAMPLE_LETTERS], delimiter, wanted))
    num_lines = _measure(reading, text, delimiter, where, limit)
    most = getattr(reading.limits, limit) + 2 * HEADER_SEARCH
    rows, lines, last_lines = [], [], []
    try:
        for line, last_line, row in islice(_records(_blocks(text, where), delimiter), most + 1):
            rows.append(row)
            lines.append(line)
            last_lines.append(last_line)
    except csv.Error:
        after = f"after line {last_lines[-1]}" if lines else "on its first line"
        detail = f'The file has a quote (") that is not closed, or text right after a closing one, {after}.'
        raise invalid(where, detail) from None
    if len(rows) > most:
        reading.limits.check(limit, len(rows), "lines or more")
    if max(map(len, rows), default=0) > MOST_COLUMNS:
        raise invalid(where, _TOO_WIDE)
    raw_lines = list(_lines(_blocks(text, where))) if delimiter == " " else ()
    return CellGrid(rows, lines, num_lines, delimiter, None if last_lines == lines else last_lines, raw_lines)


def _measure(reading: Reading, text: str, delimiter: str, where: str, limit: str) -> int:
    """Refuse a file that would cost more than its size lets on, and return the number of its lines."""
    num_lines, num_cells = int(not text.endswith(("\n", "\r"))), 0
    for block in _blocks(text, where):
        num_lines += block.count("\n") + (block.count("\r") - block.count("\r\n") if "\r" in block else 0)
        num_cells += block.count(delimiter)
        if len(block) > 2 * _BLOCK_LETTERS and _QUOTED.sub("", block).count(delimiter) > 2 * _BLOCK_LETTERS:
            raise invalid(where, _TOO_WIDE)
        # Each cell costs at least a pointer, however few bytes it took in the file.
        reading.limits.check("max_inflated_bytes", 8 * num_cells, "bytes or more once its cells are read")
        if num_lines > _SPARE_LINES + _LINES_A_ROW * getattr(reading.limits, limit):
            reading.limits.check(limit, num_lines, "lines or more")
    return num_lines


def _blocks(text: str, where: str) -> Iterator[str]:
    """Whole lines, about a megabyte at a time, so that no one step holds up other threads."""
    start = 0
    while start < len(text):
        end = start + _BLOCK_LETTERS
        while end < len(text) and not (ends := _line_ends(text, end)):
            end += _BLOCK_LETTERS
            if end - start > _LONGEST_LINE:
                raise invalid(where, f"A line of the file has over {_LONGEST_LINE:,} characters.")
        if end < len(text):
            end = min(ends) + 1 + text.startswith("\r\n", min(ends))
        yield text[start:end]
        start = end


def _line_ends(text: str, start: int) -> list[int]:
    return [at for mark in "\n\r" if (at := text.find(mark, start, start + _BLOCK_LETTERS)) >= 0]


def _lines(blocks: Iterable[str]) -> Iterator[str]:
    return chain.from_iterable(io.StringIO(block, newline="") for block in blocks)


def _records(blocks: Iterable[str], delimiter: str) -> Iterator[tuple[int, int, Row]]:
    """The records that are not blank, each with the lines on which it starts and ends."""
    if delimiter == " ":
        # A space at the end of a line is no cell.
        lines: Iterator[str] = (line.rstrip(" \r\n") + "\n" for line in _lines(blocks))
    elif delimiter == "\t":
        lines = _lines(blocks)
    else:
        # Strict reading catches a quote that would swallow lines, but also objects to a space after a quote.
        spaced_quote = re.compile(rf'" ++(?=[{delimiter}\r\n])')
        lines = _lines(spaced_quote.sub('"', block) if '" ' in block else block for block in blocks)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    for row in reader:
        last_line = reader.line_num
        if row and (row[0].strip(_BLANK_LETTERS) or "".join(row).strip(_BLANK_LETTERS)):
            yield line, line if last_line == line else last_line, row
        line = last_line + 1


def _fitness(sample: str, delimiter: str, wanted: Collection[str]) -> tuple[bool, int, bool, float, int]:
    """Greater for a delimiter that gives a header with the wanted names, and lines as long as it.

    `csv.Sniffer` gives up on a short file that has a title above its header.
    """
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend(row for _, _, row in islice(_records([sample], delimiter), HEADER_SEARCH))
    header = find_header(rows, wanted)
    lengths = [len(row) for row in rows[header.position :]]
    evenness = lengths.count(lengths[0]) / len(lengths) if lengths else 0
    # Spaces are a last resort: they also part the words of a name.
    is_credible = header.width > 1 and (delimiter != " " or evenness == 1 or (header.matches > 2 and evenness > 0.5))
    return is_credible, header.matches, delimiter != " ", evenness, header.width
