"""The cells of one sheet of a workbook, as Excel would show them."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime, time
from itertools import islice
from typing import NamedTuple

from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import from_excel

from isopleth.inputs.files.grid import CellGrid
from isopleth.inputs.files.header import HEADER_SEARCH, filled_width
from isopleth.inputs.files.xml_elements import Element
from isopleth.inputs.reading import Reading
from isopleth.text.cells import UnsavedFormula
from isopleth.text.phrases import counted, listed
from schemas.geojson import Json

_EXCEL_COLUMNS = 1 << 14
_EXCEL_ROWS = 1 << 20
_ESCAPE = re.compile(r"_x(00[0-9A-Fa-f]{2})_")
# The work of filling a merged cell, or of keeping a range, as so many pointers to plain cells.
_MERGED_CELL_COST = 4
_RANGE_COST = 50


class Conventions(NamedTuple):
    """What the sheets of a workbook share.

    Attributes:
        texts: Those that cells refer to by number.
        date_styles: The styles under which a number is a date, counted in days from ``epoch``.
        is_uncalculated: Whether the workbook asks for its formulas to be calculated when it is opened.
    """

    texts: Sequence[str]
    date_styles: frozenset[str]
    epoch: datetime
    is_uncalculated: bool


def unescaped(text: str) -> str:
    """Excel writes a control character as `_x000D_`."""
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


class Worksheet:
    def __init__(self, reading: Reading, conventions: Conventions) -> None:
        self._reading, self._conventions = reading, conventions
        self._num_cells = 0
        self._merged: list[str] = []
        self._zero_formulas: list[tuple[list[Json], int]] = []
        self._has_results = not conventions.is_uncalculated

    def grid(self, elements: Iterator[Element], limit: str) -> CellGrid:
        most = getattr(self._reading.limits, limit) + 2 * HEADER_SEARCH
        records = list(islice(self.rows(elements), most + 1))
        if len(records) > most:
            self._reading.limits.check(limit, len(records), "lines or more")
        rows, lines = [row for _, row in records], [line for line, _ in records]
        if not self._has_results:
            # Some libraries save a 0 for every formula, and leave it to Excel to put that right.
            for row, column in self._zero_formulas:
                row[column] = UnsavedFormula("=")
        self._fill_merged(rows, lines)
        return CellGrid(list(rows), lines, lines[-1] if lines else 0)

    def rows(self, elements: Iterator[Element]) -> Iterator[tuple[int, list[Json]]]:
        """The rows that are not blank, each with its number."""
        row: list[Json] = []
        line = column = 0
        saved = formula = None
        runs: list[str] = []
        for name, parent, attributes, text in elements:
            if name == "v":
                saved = text
            elif name == "c":
                reference = attributes.get("r")
                column = column_index_from_string(reference.rstrip("0123456789")) if reference else column + 1
                if column > _EXCEL_COLUMNS:
                    raise ValueError("more columns than a sheet can have")
                if saved or runs or formula is not None:
                    if len(row) < column:
                        row.extend([None] * (column - len(row)))
                    row[column - 1] = unescaped("".join(runs)) if runs else self._value(attributes, saved, formula)
                    if formula is not None and saved == "0":
                        self._zero_formulas.append((row, column - 1))
                    elif formula is not None and saved:
                        self._has_results = True
                    runs.clear()
                saved = formula = None
            elif name == "f" and parent == "c":
                formula = text
            elif name == "t" and parent in ("is", "r"):
                runs.append(text)
            elif name == "row":
                previous, line = line, int(float(attributes.get("r", line + 1)))
                if not previous < line <= _EXCEL_ROWS:
                    raise ValueError("rows out of order")
                self._count(len(row))
                if width := filled_width(row):
                    del row[width:]
                    yield line, row
                row, column = [], 0
            elif name == "mergeCell":
                self._count(_RANGE_COST)
                self._merged.append(attributes["ref"])

    def _value(self, attributes: dict[str, str], saved: str | None, formula: str | None) -> Json:
        kind = attributes.get("t", "n")
        if not saved:
            # A formula that gave an empty text has that saved.
            is_result = kind == "str" and saved is not None and not self._conventions.is_uncalculated
            return None if is_result else UnsavedFormula(f"={formula}")
        if kind == "s":
            return self._conventions.texts[int(saved)]
        if kind == "b":
            return saved in ("1", "true")
        if kind != "n":
            return saved.removesuffix("Z").removesuffix("T00:00:00") if kind == "d" else unescaped(saved)
        number = int(saved) if saved.isdigit() else float(saved)
        return self._date(number) if attributes.get("s", "0") in self._conventions.date_styles else number

    def _date(self, days: float) -> str:
        try:
            moment = from_excel(days, self._conventions.epoch)
        except OverflowError, ValueError:
            return "#VALUE!"
        return str(moment.date() if isinstance(moment, datetime) and moment.time() == time() else moment)

    def _count(self, num_cells: int) -> None:
        self._num_cells += num_cells
        self._reading.limits.check("max_inflated_bytes", 8 * self._num_cells, "bytes once its cells are read")

    def _fill_merged(self, rows: list[list[Json]], lines: list[int]) -> None:
        """Give a merged value to each of its cells, in the rows that hold something of their own."""
        across_rows = []
        for reference in self._merged:
            left, top, right, bottom = range_boundaries(reference)
            if not (left and top and right and bottom):
                raise ValueError("a range without an end")
            first, end = bisect_left(lines, top), bisect_right(lines, bottom)
            if first >= end or lines[first] != top or len(rows[first]) < left or rows[first][left - 1] is None:
                continue
            self._count(_MERGED_CELL_COST * (end - first) * max(left, right))
            if end - first == 1 and len(rows[first]) - rows[first].count(None) == 1:
                continue  # A title or a note, which would pass for a header or a row if it filled its line.
            value = rows[first][left - 1]
            for row in rows[first:end]:
                row.extend([None] * (right - len(row)))
                row[left - 1 : right] = [value] * (right - left + 1)
            if end - first > 1:
                across_rows.append(reference)
        if across_rows:
            detail = f"{counted(len(across_rows), 'merged cell')} filled several rows: {listed(across_rows)}."
            self._reading.warn("merged_cells", f"{detail} A count that was merged is thus counted in each of its rows.")
