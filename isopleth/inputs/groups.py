"""Rows grouped by their codes, and the columns that tell the rows of a group apart."""

from collections.abc import Collection, Iterator

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.inputs.column_roles import names_strata
from isopleth.inputs.numbers import is_number
from isopleth.inputs.table import Table
from isopleth.text.cells import Coded, as_cells, cell_text, code_cells

_COLUMNS_SEARCHED = 40
_ROWS_SAMPLED = 20_000
_MOST_LEVELS = 200
_MOST_DIVIDERS = 10
# The share of its levels that a divider has in an average group. Another small count fills many of them by chance.
_LEAST_FILL_OF_WORDS, _LEAST_FILL_OF_NUMBERS = 0.3, 0.9


def numbered(*columns: Integers) -> Integers:
    """A number for each distinct combination of codes."""
    found = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        found = np.unique(found * (column.max(initial=0) + 2) + column + 1, return_inverse=True)[1]
    return found


def count_distinct(*columns: Integers) -> int:
    return int(numbered(*columns).max(initial=-1)) + 1


def sample_groups(group: Integers, used: Flags) -> Integers:
    """All the rows of some of the groups that have several."""
    counts = np.bincount(group[used])
    counts[counts < 2] = 0
    chosen = np.flatnonzero((counts > 0) & (np.cumsum(counts) - counts < _ROWS_SAMPLED))
    return np.flatnonzero(used & np.isin(group, chosen))


def coded_at(table: Table, position: int, rows: Integers) -> Coded:
    """Some cells of any column, even one that no model could use."""
    cells = table.load(position)[rows]
    if cells.dtype == object and set(map(type, cells)) & {list, dict}:
        cells = as_cells([cell_text(cell) for cell in cells])
    return code_cells(cells)


def label_columns(table: Table, rows: Integers) -> Iterator[tuple[str, Coded]]:
    """The columns that have few values in these rows."""
    for position, name in enumerate(table.names[:_COLUMNS_SEARCHED]):
        coded = coded_at(table, position, rows)
        if table.names.index(name) == position and len(coded.texts) <= _MOST_LEVELS:
            yield name, coded


def find_dividers(table: Table, group: Integers, used: Flags, taken: Collection[str | None]) -> list[str]:
    """The columns, such as age and sex, whose levels give a group its several rows. They are in the table's order."""
    rows = sample_groups(group, used)
    if not rows.size:
        return []
    labels = {name: coded for name, coded in label_columns(table, rows) if name and name not in taken}
    are_numbers = {name: all(map(is_number, coded.texts)) for name, coded in labels.items()}
    found: list[str] = []
    group = numbered(group[rows])
    while (count := int(group.max()) + 1) < len(rows) and len(found) < _MOST_DIVIDERS:
        merits = {}
        for name, coded in labels.items():
            parts, levels = count_distinct(group, coded.codes), len(np.unique(coded.codes))
            fill = parts / (count * levels)
            least = 0 if names_strata(name) else _LEAST_FILL_OF_NUMBERS if are_numbers[name] else _LEAST_FILL_OF_WORDS
            if parts > count and fill >= least and levels < len(rows):
                merits[name] = names_strata(name), fill, levels
        if not merits:
            break
        found.append(max(merits, key=merits.__getitem__))
        group = numbered(group, labels.pop(found[-1]).codes)
    return sorted(found, key=table.names.index)
