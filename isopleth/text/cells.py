"""Cells as text: IDs, levels and names."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Flags, Integers
from schemas.geojson import Json

# A column. Either it is of floats, with NaN for a null, or it is of Python text, numbers, booleans and None.
Cells = NDArray[Json]

MISSING_MARKS = frozenset({"", "na", "n/a", "n.a.", "#n/a", "nan", "null", ".", ".."})

# Normalising a run of accents takes a time that grows as its square.
_LONGEST_NAME = 400
_BLANKS = " \t\r\n\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"


class UnsavedFormula(str):
    """A workbook's formula that no spreadsheet has yet calculated. It is a fault only in a column that is used."""


class Coded(NamedTuple):
    """A column as its distinct texts, and each row's index among them (-1 for an empty cell)."""

    codes: Integers
    texts: list[str]

    def where(self, chosen: Sequence[bool]) -> Flags:
        """The rows whose text is among the chosen."""
        return np.array([*chosen, False])[self.codes]

    def spread(self, values: Sequence[float] | Cells, empty: float) -> Cells:
        """A value for each row, from one for each text."""
        return np.append(values, empty).astype(type(empty))[self.codes]


def as_cells(values: Sequence[object]) -> Cells:
    return np.fromiter(values, object, len(values))


def cell_text(cell: object) -> str:
    """The text of a cell as people see it: trimmed, and without `.0` on a whole number."""
    if isinstance(cell, str):
        text = cell.strip(_BLANKS)
        return text if text.isascii() or len(text) > _LONGEST_NAME else unicodedata.normalize("NFC", text)
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, bool):
        return str(cell).lower()
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18 else str(cell)


def code_cells(cells: Cells) -> Coded:
    """Work on text is then done once for each distinct cell, not once a row."""
    values = cells.tolist()
    texts: dict[str, int] = {"": -1}
    code_of = {cell: texts.setdefault(cell_text(cell), len(texts) - 1) for cell in dict.fromkeys(values)}
    return Coded(np.fromiter(map(code_of.__getitem__, values), np.int64, len(values)), list(texts)[1:])


def without_zero_fraction(text: str) -> str:
    """A code that passed through a column of floats, as it was before."""
    return re.sub(r"^(-?[0-9]+)\.0$", r"\1", text) if text.endswith(".0") else text


def plain_name(name: str) -> str:
    """A column's name without its letter case, and with one `_` for any run of spaces."""
    return re.sub(r"[\s_]+", "_", cell_text(name)[:_LONGEST_NAME].casefold())


def natural_order(text: str) -> list[tuple[int, str] | str]:
    """A sort key under which "2" comes before "10"."""
    parts = re.split(r"([0-9]+)", text)
    return [(len(part.lstrip("0")), part.lstrip("0") + part) if i % 2 else part for i, part in enumerate(parts)]
