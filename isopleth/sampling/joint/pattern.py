"""Where a factor has entries: all that fill in, or for an incomplete one the largest."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Flags, Floats, Integers
from isopleth.lanes import compiled


class FactorPattern(NamedTuple):
    """The entries below the diagonal by column, an index to them by row, and each column's supernode and sign."""

    starts: Array
    rows: Array
    row_starts: Array
    row_entries: Array
    row_columns: Array
    supernode: Array
    signs: Floats

    @classmethod
    def build(cls, starts: Integers, rows: Integers, signs: Floats, *, is_complete: bool) -> "FactorPattern":
        size, lengths = len(signs), np.diff(starts)
        by_row = np.argsort(rows, kind="stable")
        parents = np.append(rows, -1)[starts[:-1]]
        continues = (lengths[:-1] == lengths[1:] + 1) & (parents[:-1] == np.arange(1, size)) & (signs[:-1] == signs[1:])
        supernode = np.concatenate([[0], np.cumsum(~(continues & is_complete))])
        row_starts, columns = np.searchsorted(rows[by_row], np.arange(size + 1)), np.repeat(np.arange(size), lengths)
        indices = (starts, rows, row_starts, by_row, columns[by_row], supernode)
        return cls._make([*(part.astype(np.uint32) for part in indices), signs])

    @property
    def work(self) -> float:
        """The multiplications of one factorisation."""
        return float((np.diff(self.starts).astype(float) ** 2).sum() / 2)


class Dropping(NamedTuple):
    """Which entries a factor's first ``len(floors)`` columns keep among those same rows.

    Attributes:
        is_kept: For each entry of the matrix, whether it stays in any case.
        most_extra, sds: So many others stay too: those that are largest when multiplied by their row's prior sd.
        floors: The least that each of those columns' pivots may be.
        places, reach: Each node's coordinates, or NaN, and how near two nodes are if they belong to one field.
    """

    is_kept: Flags
    most_extra: int
    sds: Floats
    floors: Floats
    places: Floats
    reach: float

    @classmethod
    def nothing(cls, num_entries: int, size: int) -> "Dropping":
        return cls(np.ones(num_entries, dtype=bool), 0, np.ones(size), np.empty(0), np.empty((size, 0)), 0.0)


@compiled
def _nearest(places: Floats, node: int, candidates: Integers, reach: float) -> int:
    """Or −1, if none is within reach."""
    nearest, least = -1, reach**2
    for other in candidates:
        squares = 0.0
        for axis in range(places.shape[1]):
            squares += (places[node, axis] - places[other, axis]) ** 2
        if squares < least:
            nearest, least = other, squares
    return nearest


@compiled
def find_entries(
    matrix_starts: Integers, matrix_rows: Integers, matrix: Floats, dropping: Dropping, most_work: float
) -> tuple[Integers, Integers, Integers, Integers]:
    """The pattern of the factor of a symmetric matrix; it has no starts if it costs over ``most_work``.

    An entry that is dropped is lumped with the column's nearest kept entry in the same field. A smooth field has much
    the same value at both, so the factor stays right for it, as in a modified incomplete factor (Gustafsson, 1978).

    Returns:
        The columns' starts and their rows; then the starts of their lumps, and each lump's dropped and kept row.
    """
    is_kept, most_extra, sds, floors, places, reach = dropping
    lump_starts, lumps = np.zeros(len(matrix_starts), np.int64), np.empty((1024, 2), np.int64)
    size, incomplete = len(matrix_starts) - 1, len(floors)
    starts, rows, values = np.zeros(size + 1, np.int64), np.empty(1024, np.int64), np.empty(1024)
    # Each finished column waits in the list of the next row in which it has an entry.
    head, following, next_entry = np.full(size, -1), np.full(size, -1), np.zeros(size, np.int64)
    work, seen_in, kept_in, touched = np.zeros(size), np.full(size, -1), np.full(size, -1), np.empty(size, np.int64)
    for column in range(size):
        count = 0
        for entry in range(matrix_starts[column], matrix_starts[column + 1]):
            row = matrix_rows[entry]
            work[row], seen_in[row], touched[count], count = matrix[entry], column, row, count + 1
            kept_in[row] = column if is_kept[entry] else -1
        earlier = head[column]
        while earlier >= 0:
            first, end, after = next_entry[earlier], starts[earlier + 1], following[earlier]
            most_work -= end - first
            for entry in range(first, end):
                row = rows[entry]
                if seen_in[row] != column:
                    work[row], seen_in[row], touched[count], count = 0.0, column, row, count + 1
                work[row] -= values[first] * values[entry]
            if first + 1 < end:
                next_entry[earlier], following[earlier], head[rows[first + 1]] = (
                    first + 1,
                    head[rows[first + 1]],
                    earlier,
                )
            earlier = after
        if most_work < 0:
            return starts[:0], rows[:0], lump_starts, lumps

        least, scores = 0.0, np.zeros(count)
        for at in range(count):
            row = touched[at]
            is_free = column < row < incomplete and kept_in[row] != column
            scores[at] = abs(work[row]) * sds[row] if is_free else -1.0
        if column < incomplete and count > most_extra:
            least = np.sort(scores)[count - most_extra - 1]
        at = starts[column]
        if at + count > len(rows):
            rows, values = np.resize(rows, 2 * (at + count)), np.resize(values, 2 * (at + count))
        for index in range(count):
            if touched[index] != column and (scores[index] < 0 or scores[index] > least):
                rows[at], at = touched[index], at + 1
        starts[column + 1], next_entry[column] = at, starts[column]
        rows[starts[column] : at].sort()

        lump = lump_starts[column]
        if lump + count > len(lumps):
            lumps = np.concatenate((lumps, np.empty((lump + count, 2), np.int64)))
        for index in range(count):
            if 0 <= scores[index] <= least:
                dropped = touched[index]
                kept = _nearest(places, dropped, rows[starts[column] : at], reach)
                if kept >= 0:
                    work[kept] += work[dropped]
                    lumps[lump, 0], lumps[lump, 1], lump = dropped, kept, lump + 1
        lump_starts[column + 1] = lump

        root = np.sqrt(max(work[column], floors[column])) if column < incomplete else np.inf
        for entry in range(starts[column], at):
            values[entry] = work[rows[entry]] / root
        if at > starts[column]:
            following[column], head[rows[starts[column]]] = head[rows[starts[column]]], column
    return starts, rows[: starts[size]], lump_starts, lumps[: lump_starts[size]]
