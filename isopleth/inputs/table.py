"""Rows from any source, read a column at a time, and able to say where each cell came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from pyproj import CRS

from isopleth.arrays import Flags
from isopleth.errors import Fault, invalid, pointer
from isopleth.geometry.polygons import Geometries
from isopleth.inputs.account import Ledger
from isopleth.inputs.reading import Reading
from isopleth.inputs.summary_words import names_a_summary
from isopleth.text.cells import Cells, Coded, UnsavedFormula, as_cells, cell_text, code_cells, plain_name
from isopleth.text.faults import refuse
from isopleth.text.phrases import counted, listed, nearest, quoted
from schemas.base import Remedy, printable
from schemas.inspections import Outcome

# More than a spreadsheet or a household survey has.
MOST_COLUMNS = 50_000
_LABEL_COLUMNS, _LAST_ROWS = 5, 3


@dataclass(frozen=True)
class Features:
    """The geometry of a table's rows.

    Attributes:
        geometries: Shapely points or (multi)polygons, in two dimensions and as sent; None for a row without one.
        ids: Each Feature's `id`, if any has one.
        crs: The system that the source states.
        crs_required: Whether the format has no default system, as a shapefile has none.
        primary_key: The column that a GeoPackage has as such, which is often no more than a row number.
    """

    geometries: Geometries
    ids: Cells | None = None
    crs: CRS | None = None
    crs_required: bool = False
    primary_key: str | None = None


@dataclass
class Table:
    """Named columns of cells.

    Attributes:
        where: The pointer to the table in the request.
        load: Gives the cells of the column at a position in `names`.
        lines: Each row's line in its file, counted from 1.
        delimiter: Of a text file.
        value_labels: By column, the labels that a Stata file gives to numbers.
        time_formats: By column, the format under which a Stata file's numbers are dates.
        ledger: The lines that are not rows, and the rows that a fit does not use as they stand.
    """

    reading: Reading
    where: str
    names: Sequence[str]
    num_rows: int
    load: Callable[[int], Cells]
    features: Features | None = None
    lines: Sequence[int] | None = None
    delimiter: str | None = None
    value_labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    time_formats: Mapping[str, str] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=lambda: Ledger(0))
    _columns: dict[str, tuple[Cells, set[type]]] = field(default_factory=dict, init=False)
    _coded: dict[str, Coded] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.ledger.num_lines = self.ledger.num_lines or self.num_rows

    @property
    def title(self) -> str:
        return self.where.rpartition("/")[2]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(plain_name(name), []).append(position)
        return positions

    @cached_property
    def summary_rows(self) -> Flags:
        """Those of the last rows whose first cells call them a total or a mean."""
        flags = np.zeros(self.num_rows, dtype=bool)
        for position in range(min(len(self.names), _LABEL_COLUMNS)):
            last = self.load(position)[-_LAST_ROWS:]
            named = [isinstance(cell, str) and names_a_summary(cell.strip()) for cell in last]
            flags[-_LAST_ROWS:] |= np.array(named, dtype=bool)
        return flags

    def has(self, name: str) -> bool:
        return plain_name(name) in self._positions

    def find(self, name: str) -> str | None:
        """The column of this name, whatever its spaces and letter case, as the table spells it."""
        spellings = [self.names[position] for position in self._positions.get(plain_name(name), [])]
        matches = [spelling for spelling in spellings if cell_text(spelling) == name] or spellings
        if len(matches) > 1:
            detail = f"Several columns could be {quoted(name)}: {listed(matches)}. Rename or remove all but one."
            raise invalid(self.where, detail)
        if matches and matches[0] != name:
            self.reading.warn("column_assumed", f"The column {quoted(matches[0])} was taken for {quoted(name)}.")
        return matches[0] if matches else None

    def require(self, name: str, named_at: str) -> str:
        """`find`, for a column that the request names at the pointer ``named_at``."""
        found = self.find(name)
        if found is None:
            near = nearest(name, self.names)
            advice = f"Did you mean {quoted(near[0])}?" if near else f"They have: {listed(self.names, 30) or 'none'}."
            remedies = [Remedy.to_set(named_at, near[0])] if near else []
            raise invalid(named_at, f"The {self.title} have no column {quoted(name)}. {advice}", remedies)
        return found

    def cells(self, name: str) -> Cells:
        """A column, each of whose cells is text, a number or a null."""
        return self._column(name)[0]

    def kinds(self, name: str) -> set[type]:
        """The Python types of a column's cells."""
        return self._column(name)[1]

    def coded(self, name: str) -> Coded:
        if name not in self._coded:
            self._coded[name] = code_cells(self.cells(name))
        return self._coded[name]

    def forget(self) -> None:
        """Free the columns that have been read."""
        self._columns.clear()
        self._coded.clear()

    def _column(self, name: str) -> tuple[Cells, set[type]]:
        if name not in self._columns:
            self._columns[name] = self._checked(name, self.load(self.names.index(name)))
        return self._columns[name]

    def _checked(self, name: str, cells: Cells) -> tuple[Cells, set[type]]:
        if cells.dtype != object:
            return cells, {float}
        kinds = set(map(type, cells.tolist()))
        if UnsavedFormula in kinds:
            detail = (
                f"A formula in {quoted(name)} has no value, since a program wrote the workbook without calculating it. "
                "Open the workbook in a spreadsheet and save it."
            )
            self.refuse(np.array([isinstance(cell, UnsavedFormula) for cell in cells]), name, detail)
        if kinds & {list, dict}:
            cells = as_cells([_unboxed(cell) for cell in cells])
            nested = np.array([isinstance(cell, list | dict) for cell in cells])
            self.refuse(nested, name, "A value must be a number, text or null, not a list or an object.")
            kinds = set(map(type, cells))
        if bool in kinds:
            # As a CSV has them, and so that a stray TRUE among numbers is not taken for 1.
            cells = as_cells([cell_text(cell) if isinstance(cell, bool) else cell for cell in cells])
            kinds = kinds - {bool} | {str}
        if float in kinds:
            self.refuse(cells != cells, name, "NaN is not a JSON number. Send null for a missing value.")
        return cells, kinds

    def labelled(self, name: str) -> Cells:
        """A column with its Stata labels in place of the numbers that have one."""
        if name not in self.value_labels:
            return self.cells(name)
        labels, coded = self.value_labels[name], self.coded(name)
        return as_cells([*(labels.get(text, text) for text in coded.texts), None])[coded.codes]

    def fault_in(self, column: str) -> Callable[[int, str], Fault]:
        return lambda row, detail: self.fault(row, column, detail)

    def fault(self, row: int, column: str | None, detail: str, remedies: Sequence[Remedy] = ()) -> Fault:
        """A fault in a cell, or with no ``column`` in a whole row."""
        parts: list[str | int] = [row] if self.features is None else ["features", row]
        if column is not None:
            parts += [printable(column)] if self.features is None else ["properties", printable(column)]
        if row >= self.num_rows - _LAST_ROWS and self.summary_rows[row]:
            detail += " The row looks like a summary, such as a total or a mean: if it is one, remove it."
        fault = Fault(self.where + pointer(*parts), detail, remedies)
        return fault if self.lines is None else fault.at_line(self.lines[row])

    def refuse(
        self, rows: Flags, column: str | None, detail: str | Callable[[int], str], remedies: Sequence[Remedy] = ()
    ) -> None:
        """Raise a fault at each of the flagged rows, if there are any."""
        refuse(rows, lambda row: self.fault(row, column, detail if isinstance(detail, str) else detail(row), remedies))

    def refuse_features(self, rows: Flags, member: str, detail: str | Callable[[int], str]) -> None:
        """`refuse`, for a Feature's `geometry` or `id`."""
        where = self.where + "/features/{}/" + member
        refuse(rows, lambda row: Fault(where.format(row), detail if isinstance(detail, str) else detail(row)))

    def enter(self, outcome: Outcome, reason: str, rows: Flags) -> None:
        """Record why these rows are not used as they stand."""
        positions = np.flatnonzero(rows).tolist()
        self.ledger.enter(outcome, reason, positions if self.lines is None else [self.lines[at] for at in positions])

    def name_rows(self, rows: Flags) -> str:
        """For a warning: how many rows, and which."""
        indices = np.flatnonzero(rows)
        shown = ", ".join(str(row if self.lines is None else self.lines[row]) for row in indices[:10])
        kind = "counting from 0:" if self.lines is None else "in the file, at line"
        return f"{counted(len(indices), 'row')} ({kind} {shown}{', …' if len(indices) > 10 else ''})"


def check_width(num_columns: int, where: str) -> None:
    if num_columns > MOST_COLUMNS:
        raise invalid(where, f"The table has over {MOST_COLUMNS:,} columns. Send only those that the model needs.")


def _unboxed(cell: object) -> object:
    """R writes NULL as `{}`, and a scalar as a list of one unless told not to."""
    if isinstance(cell, list) and len(cell) == 1:
        return cell[0]
    return None if cell in ([], {}) else cell
