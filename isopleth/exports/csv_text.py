"""The one CSV writer. Numbers stay numbers, and no text in a cell or a header can run as a spreadsheet formula.

The `csv` module guards against no formula, and formats numbers one at a time.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from isopleth.exports.csv_cells import text_cell

CsvColumn = Sequence[object] | NDArray[np.generic]
CsvTable = Mapping[str, CsvColumn]

CELLS_PER_CHUNK = 200_000


def csv_chunks(tables: Iterable[CsvTable]) -> Iterator[bytes]:
    """One CSV in UTF-8 pieces of bounded size, from successive tables with the same columns.

    None and NaN are empty cells.
    """
    for number, table in enumerate(tables):
        if number == 0:
            yield _header(table)
        step = max(1, CELLS_PER_CHUNK // len(table))
        for start in range(0, max(map(len, table.values())), step):
            columns = [_cells(column[start : start + step]) for column in table.values()]
            # A lone empty cell is quoted, since readers skip blank lines.
            yield b"".join((b",".join(row) or b'""') + b"\n" for row in zip(*columns, strict=True))


def csv_number_chunks(
    names: Iterable[str], rows: Iterable[list[float]], constants: Mapping[str, object] | None = None
) -> Iterator[bytes]:
    """A CSV of numbers, a row a piece, for tables too wide to write by columns. Every row ends in the ``constants``."""
    constants = constants or {}
    yield _header([*names, *constants])
    ending = b"".join(b"," + _cell(value) for value in constants.values()) + b"\n"
    for row in rows:
        yield _numbers(row) + ending


def _header(names: Iterable[str]) -> bytes:
    return b",".join(map(_cell, names)) + b"\n"


def _numbers(values: list[float]) -> bytes:
    # JSON's numbers are CSV's too, and this writes them several times faster than repr.
    return to_json(values, inf_nan_mode="null")[1:-1].replace(b"null", b"")


def _cells(column: CsvColumn) -> list[bytes]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return _numbers(column.tolist()).split(b",")
    return [_cell(value) for value in column]


def _cell(value: object) -> bytes:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return b""
    if isinstance(value, int | float):
        return to_json(value)
    return text_cell(str(value))
