"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice

from isopleth.errors import invalid
from isopleth.inputs.encodings import decode
from isopleth.inputs.files.grid import HEADER_SEARCH, Grid, Row, find_header
from isopleth.inputs.reading import Reading

_DELIMITERS = ",;\t| "
_STATED_DELIMITER = re.compile(r'"?sep=([,;\t|])"?(?=[\r\n])', re.IGNORECASE)
_SAMPLE_LETTERS = 1 << 18
_BLANK_LETTERS = " \t\u00a0\ufeff"

# A cell may hold a whole outline as text, in a column that goes unused.
csv.field_size_limit(1 << 28)


def read_delimited(reading: Reading, content: bytes, where: str, limit: str, wanted: Collection[str]) -> Grid:
    text, assumption = decode(content, reading.options.files.encoding)
    if "\0" in text:
        raise invalid(where, "The file is not text, nor xlsx, Stata, a zipped shapefile or a GeoPackage.")
    if assumption:
        reading.warn("encoding_assumed", assumption)
    text = text.rstrip("\x1a")
    if stated := _STATED_DELIMITER.match(text):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fitness(text[:_SAMPLE_LETTERS], delimiter, wanted))
    # Each cell costs at least a pointer, however few bytes it took in the file.
    reading.limits.check("max_inflated_bytes", 8 * text.count(delimiter), "bytes once its cells are read")
    most = getattr(reading.limits, limit) + 2 * HEADER_SEARCH
    grid = Grid([], [], delimiter)
    try:
        for line, row in islice(_records(text, delimiter), most + 1):
            grid.rows.append(row)
            grid.lines.append(line)
    except csv.Error:
        after = f"after line {grid.lines[-1]}" if grid.lines else "on its first line"
        detail = f'The file has a quote (") that is not closed, or text right after a closing one, {after}.'
        raise invalid(where, detail) from None
    if len(grid.rows) > most:
        reading.limits.check(limit, len(grid.rows), "lines or more")
    return grid


def _records(text: str, delimiter: str) -> Iterator[tuple[int, Row]]:
    """The records that are not blank, each with the line on which it starts."""
    if delimiter != "\t":
        # Strict reading catches a quote that would swallow lines, but also objects to a space after a quote.
        text = re.sub(rf'" +(?=[{delimiter}\r\n])', '"', text) if '" ' in text and delimiter != " " else text
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    for row in reader:
        if row and (row[0].strip(_BLANK_LETTERS) or "".join(row).strip(_BLANK_LETTERS)):
            yield line, row
        line = reader.line_num + 1


def _fitness(sample: str, delimiter: str, wanted: Collection[str]) -> tuple[bool, int, bool, float, int]:
    """Greater for a delimiter that gives a header with the wanted names, and lines as long as it."""
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend(row for _, row in islice(_records(sample, delimiter), HEADER_SEARCH))
    header = find_header(rows, wanted)
    lengths = [len(row) for row in rows[header.position :]]
    evenness = lengths.count(lengths[0]) / len(lengths) if lengths else 0
    # Spaces are a last resort: they also part the words of a name.
    is_credible = header.width > 1 and (delimiter != " " or evenness == 1)
    return is_credible, header.matches, delimiter != " ", evenness, header.width
