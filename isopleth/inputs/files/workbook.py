"""Excel workbooks."""

import io
import warnings
from collections.abc import Collection, Iterator
from contextlib import closing
from datetime import datetime, time
from itertools import islice

import openpyxl
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from isopleth.errors import IsoplethError, invalid
from isopleth.inputs.files.grid import HEADER_SEARCH, Grid, Row, filled_width, find_header
from isopleth.inputs.reading import Reading, listed, quoted

_EXCEL_ROWS = 1 << 20
_PLAIN = {str, int, float, bool, type(None)}


def read_workbook(reading: Reading, content: bytes, where: str, limit: str, wanted: Collection[str]) -> Grid:
    try:
        # openpyxl warns of styles and extensions that it skips, none of which matter here.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            ) as book,
        ):
            sheet = _choose_sheet(reading, book.worksheets, wanted, is_named=where != "/neighbours")
            most = getattr(reading.limits, limit) + 2 * HEADER_SEARCH
            records = list(islice(_records(reading, sheet), most + 1))
    except IsoplethError:
        raise
    except Exception:  # noqa: BLE001 - openpyxl raises errors of any class on a damaged file
        raise invalid(where, "The workbook is damaged. Open it and save it again, as xlsx or CSV.") from None
    if len(records) > most:
        reading.limits.check(limit, len(records), "lines or more")
    return Grid([row for _, row in records], [line for line, _ in records])


def _choose_sheet(
    reading: Reading, sheets: list[ReadOnlyWorksheet], wanted: Collection[str], is_named: bool
) -> ReadOnlyWorksheet:
    by_title = {sheet.title: sheet for sheet in sheets}
    if is_named and (title := reading.options.files.sheet):
        if title not in by_title:
            raise invalid("/files/sheet", f"The workbook has no sheet {quoted(title)}. It has {listed(by_title, 30)}.")
        return by_title[title]
    headers = {
        title: find_header([row for _, row in islice(_records(reading, sheet), HEADER_SEARCH)], wanted)
        for title, sheet in by_title.items()
        if sheet.sheet_state == "visible"
    }
    filled = [title for title, header in headers.items() if header.width]
    if len(filled) < 2:
        return by_title[filled[0]] if filled else sheets[0]
    most = max(header.matches for header in headers.values())
    best = [title for title in filled if headers[title].matches == most]
    if len(best) > 1 and most:
        raise invalid("/files/sheet", f"Several sheets have these columns: {listed(best)}. Name one in files.sheet.")
    title = max(best, key=lambda title: headers[title].width)
    reading.warn("sheet_assumed", f"Of the sheets {listed(filled)}, {quoted(title)} was read.")
    return by_title[title]


def _records(reading: Reading, sheet: ReadOnlyWorksheet) -> Iterator[tuple[int, Row]]:
    """The rows that are not blank, each with its number."""
    # Some writers state the wrong size, and the rows beyond it would be lost.
    sheet.reset_dimensions()
    num_cells = 0
    for line, row in enumerate(islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS), start=1):
        num_cells += len(row)
        reading.limits.check("max_inflated_bytes", 8 * num_cells, "bytes once its cells are read")
        if width := filled_width(row):
            cells = row[:width]
            yield line, cells if set(map(type, cells)) <= _PLAIN else [_as_plain(cell) for cell in cells]


def _as_plain(cell: object) -> object:
    if type(cell) in _PLAIN:
        return cell
    return str(cell.date() if isinstance(cell, datetime) and cell.time() == time() else cell)
