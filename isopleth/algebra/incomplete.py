"""An incomplete factor, for the precision of a Vecchia field, whose complete one fills in.

Its inner columns keep only their largest entries, and the border's are complete (after Schäfer, Katzfuss and Owhadi,
2021). What is dropped costs only mixing, unless the factor breaks down. So each factor is tested, and one that fails is
made again with a heavier diagonal.
"""

from typing import NamedTuple

import numpy as np

from isopleth.algebra.lanes import (
    LANES,
    IndexTable,
    Indices,
    Lanes,
    Numbers,
    Table,
    choose,
    compiled,
    indices,
    item,
    load,
    spread,
    square_root,
    store,
)
from isopleth.algebra.products import add_symmetric_times, dot
from isopleth.algebra.triangular import Triangle, backward_columns, forward_columns
from isopleth.arrays import Array, Flags, Floats, Integers

# The shares by which the data's part of the diagonal may be raised (after Manteuffel, 1980). The prior's part is left
# alone: for a smooth field it is so large that any share of it would swamp the data.
SHIFTS = np.array([0.0, 0.01, 0.04, 0.15, 0.6, 2.5, 10.0, 100.0])
# A factor has broken down if its error is this many times that at the usual parameters, plus a harmless one.
MOST_ERROR_RATIO, HARMLESS_ERROR = 8, 20


class Dropping(NamedTuple):
    """Which entries the inner columns keep among the inner rows.

    Attributes:
        is_kept: For each entry of the matrix, whether it stays in any case.
        most_extra, sds: So many others stay too: those that are largest when multiplied by their row's prior sd.
        places, reach: Each inner node's coordinates, or NaN, and how near two are if they belong to one field.
    """

    is_kept: Flags
    most_extra: int
    sds: Floats
    places: Floats
    reach: float


class Diagonal(NamedTuple):
    """For each inner node: the data's part of its diagonal entry, and the least that its pivot may be."""

    of_data: Floats
    floors: Floats


class IncompleteCholesky:
    """Its pattern and its least shift are chosen for a ``usual`` matrix, whose entries are sorted by column."""

    is_exact = False
    _arrays: Array

    def __init__(
        self, rows: Integers, columns: Integers, signs: Floats, usual: Floats, diagonal: Diagonal, dropping: Dropping
    ) -> None:
        self._inner, self._signs = len(dropping.places), signs
        self._matrix = indices(columns.searchsorted(np.arange(len(signs) + 1))), indices(rows)
        self._diagonal_slots = self._matrix[0][: self._inner]
        self._probe = np.zeros((len(signs), LANES))
        self._probe[: self._inner] = np.random.default_rng(0).choice([-1.0, 1.0], (self._inner, 1))

        def error_with(shift: Floats) -> float:
            shifted = self._shifted(usual, diagonal, shift)
            self._find_pattern(shifted[:, 0].copy(), diagonal.floors[:, 0].copy(), dropping)
            return float(self._error(usual, self._inner_factor(shifted, diagonal))[0])

        errors = []
        for shift in SHIFTS:
            errors.append(error_with(shift))
            if min(errors) < HARMLESS_ERROR or min(errors) < min(errors[-1], self._inner):
                break
        self._least_level = int(np.argmin(errors)) if min(errors) < np.inf else len(SHIFTS) - 1
        self._most_error = MOST_ERROR_RATIO * min(errors) + HARMLESS_ERROR
        if self._least_level < len(errors) - 1:
            error_with(SHIFTS[self._least_level])
        self._corner = np.flatnonzero((columns >= self._inner) & (signs[rows] > 0) & (signs[columns] > 0))
        self._corner_at = rows[self._corner] - self._inner, columns[self._corner] - self._inner

    def factor(self, matrix: Floats, diagonal: Diagonal) -> Floats:
        """Each chain takes the least shift that its own matrix needs, so its factor is a function of that alone."""
        level = np.full(LANES, self._least_level)
        while True:
            shifted = self._shifted(matrix, diagonal, SHIFTS[level])
            factor = self._inner_factor(shifted, diagonal)
            failed = (self._error(shifted, factor) > self._most_error) & (level + 1 < len(SHIFTS))
            if not failed.any():
                break
            level += failed
        matrix[self._corner] += self._border_correction(matrix, factor)[self._corner_at]
        _factor(self._inner, self.triangle.size, matrix, diagonal.floors, factor, *self._arrays)
        return factor

    def _shifted(self, matrix: Floats, diagonal: Diagonal, shifts: Floats) -> Floats:
        if not shifts.any():
            return matrix
        shifted = matrix.copy()
        shifted[self._diagonal_slots] += shifts * diagonal.of_data
        return shifted

    def _inner_factor(self, matrix: Floats, diagonal: Diagonal) -> Floats:
        factor = self.triangle.empty()
        _factor(0, self._inner, matrix, diagonal.floors, factor, *self._arrays)
        return factor

    def _error(self, matrix: Floats, factor: Floats) -> Floats:
        """For each chain, |L⁻¹ P L⁻ᵀ z − z|² over the inner nodes, where z has random signs.

        That estimates the squared Frobenius norm of L⁻¹ P L⁻ᵀ − I, which is twice the variance that the factor adds to
        the remainder.
        """
        gap = (self._whitened(matrix, factor, self._probe.copy()) - self._probe)[: self._inner]
        return np.nan_to_num(dot(gap, gap), nan=np.inf, posinf=np.inf)

    def _border_correction(self, matrix: Floats, factor: Floats) -> Floats:
        """What the inner columns leave of the border's precision is a small difference of large, inexact terms.

        With f the factor's border rows, adding f L⁻¹PL⁻ᵀ fᵀ − f fᵀ makes it the true energy of the directions that the
        border's nodes move in: a sum of squares, whose error is of the second order.
        """
        inner, triangle = self._inner, self.triangle
        rows = np.zeros((triangle.size - inner, triangle.size, LANES))
        rows[self._crossing_at] = factor.take(self._crossing, axis=0)
        gaps = np.array([self._whitened(matrix, factor, row.copy()) - row for row in rows])
        left, right = (np.ascontiguousarray(np.moveaxis(one[:, :inner], 2, 0)) for one in (rows, gaps))
        return np.moveaxis(left @ right.mT, 0, 2)

    def _whitened(self, matrix: Floats, factor: Floats, x: Floats) -> Floats:
        """L⁻¹ P L⁻ᵀ x among the inner nodes, for an x that is zero elsewhere. It is overwritten."""
        starts, rows = self.triangle.starts, self.triangle.rows
        return _whitened(starts, self._inner_ends, rows, factor, *self._matrix, matrix, x)

    def _find_pattern(self, matrix: Floats, floors: Floats, dropping: Dropping) -> None:
        is_kept, most_extra, sds, places, reach = dropping
        found = _find_entries(*self._matrix, matrix, indices(is_kept), most_extra, sds, floors, places, reach)
        starts, rows, lump_starts, lumps = found
        self.triangle = triangle = Triangle(starts, rows, self._signs)
        self.work = float(3 * (np.diff(starts).astype(float) ** 2).sum() / 2)
        self.work += 8 * len(rows) * (triangle.size - self._inner + 1)
        columns = np.repeat(np.arange(triangle.size), np.diff(starts))
        below = np.flatnonzero(rows > columns)
        by_row = below[np.argsort(rows[below], kind="stable")]
        row_starts = rows[by_row].searchsorted(np.arange(triangle.size + 1))
        pattern = row_starts, by_row, columns[by_row], *self._matrix, lump_starts, lumps
        self._arrays = triangle.starts, triangle.rows, triangle.signs, *map(indices, pattern)
        self._crossing = np.flatnonzero((columns < self._inner) & (rows >= self._inner))
        self._crossing_at = rows[self._crossing] - self._inner, columns[self._crossing]
        self._inner_ends = indices(starts[1 : self._inner + 1] - np.bincount(self._crossing_at[1], None, self._inner))


@compiled
def _whitened(
    starts: Indices,
    ends: Indices,
    rows: Indices,
    factor: Lanes,
    matrix_starts: Indices,
    matrix_rows: Indices,
    matrix: Lanes,
    x: Lanes,
) -> Floats:
    image = np.zeros(x.shape)
    backward_columns(starts, ends, rows, factor, x)
    add_symmetric_times(matrix_starts[: len(ends) + 1], matrix_rows, matrix, x, image)
    forward_columns(starts, ends, rows, factor, image)
    return image


@compiled
def _factor(
    first: int,
    end: int,
    matrix: Lanes,
    floors: Lanes,
    factor: Lanes,
    starts: Indices,
    rows: Indices,
    signs: Lanes,
    row_starts: Indices,
    row_entries: Indices,
    row_columns: Indices,
    matrix_starts: Indices,
    matrix_rows: Indices,
    lump_starts: Indices,
    lumps: IndexTable,
) -> None:
    """Left-looking. What falls outside the pattern is lumped as in `_find_entries`."""
    work = np.zeros(signs.shape)
    for column in range(first, end):
        start, stop = item(starts, column), item(starts, column + 1)
        for entry in range(start, stop):
            store(work, item(rows, entry), spread(0.0))
        for lump in range(lump_starts[column], lump_starts[column + 1]):
            store(work, lumps[lump, 0], spread(0.0))
        for entry in range(item(matrix_starts, column), item(matrix_starts, column + 1)):
            store(work, item(matrix_rows, entry), load(matrix, entry))
        for at in range(item(row_starts, column), item(row_starts, column + 1)):
            earlier, own = item(row_columns, at), item(row_entries, at)
            by = load(factor, own) * load(signs, earlier)
            for entry in range(own, item(starts, earlier + 1)):
                row = item(rows, entry)
                store(work, row, load(work, row) - by * load(factor, entry))
        for lump in range(lump_starts[column], lump_starts[column + 1]):
            store(work, lumps[lump, 1], load(work, lumps[lump, 1]) + load(work, lumps[lump, 0]))
        pivot = load(work, column) * load(signs, column)
        if column < len(floors):
            pivot = choose(load(floors, column) - pivot, load(floors, column), pivot)
        scale = spread(1.0) / square_root(pivot)
        store(factor, start, scale)
        for entry in range(start + 1, stop):
            store(factor, entry, load(work, item(rows, entry)) * (scale * load(signs, column)))


@compiled
def _find_entries(
    matrix_starts: Indices,
    matrix_rows: Indices,
    matrix: Numbers,
    is_kept: Indices,
    most_extra: int,
    sds: Numbers,
    floors: Numbers,
    places: Table,
    reach: float,
) -> tuple[Integers, Integers, Integers, Integers]:
    """The columns' starts and their rows; then the starts of their lumps, and each lump's dropped and kept row.

    An entry that is dropped is lumped with the column's nearest kept entry in the same field. A smooth field has much
    the same value at both, so the factor stays right for it, as in a modified incomplete factor (Gustafsson, 1978).
    """
    size, inner = len(matrix_starts) - 1, len(floors)
    lump_starts, lumps, rows, values = np.zeros(size + 1, np.int64), [0][:0], [0][:0], [0.0][:0]
    # Each finished column waits in the list of the next row in which it has an entry.
    starts, next_entry = np.zeros(size + 1, np.int64), np.zeros(size, np.int64)
    head, following, seen_in, kept_in = np.full(size, -1), np.full(size, -1), np.full(size, -1), np.full(size, -1)
    work, scores, touched = np.zeros(size), np.zeros(size), np.zeros(size, np.int64)
    for column in range(size):
        count = 0
        for entry in range(matrix_starts[column], matrix_starts[column + 1]):
            row = matrix_rows[entry]
            work[row], seen_in[row], touched[count], count = matrix[entry], column, row, count + 1
            kept_in[row] = column if is_kept[entry] else -1
        earlier = head[column]
        while earlier >= 0:
            first, end, after = next_entry[earlier], starts[earlier + 1], following[earlier]
            for entry in range(first, end):
                row = rows[entry]
                if seen_in[row] != column:
                    work[row], seen_in[row], touched[count], count = 0.0, column, row, count + 1
                work[row] -= values[first] * values[entry]
            if first + 1 < end:
                row = rows[first + 1]
                next_entry[earlier], following[earlier], head[row] = first + 1, head[row], earlier
            earlier = after

        touched[:count].sort()
        for at in range(count):
            row = touched[at]
            scores[at] = abs(work[row]) * sds[row] if column < row < inner and kept_in[row] != column else -1.0
        for _ in range(most_extra):
            scores[scores[:count].argmax()] = -1.0
        for at in range(count):
            if scores[at] < 0:
                rows.append(touched[at])
        start = starts[column]
        starts[column + 1], next_entry[column] = len(rows), start + 1
        for at in range(count):
            dropped, kept, least = touched[at], -1, reach**2
            for entry in range(start + 1, len(rows) * (scores[at] >= 0)):
                squares = 0.0 if rows[entry] < inner else np.inf
                for axis in range(places.shape[1] * (rows[entry] < inner)):
                    squares += (places[dropped, axis] - places[rows[entry], axis]) ** 2
                if squares < least:
                    kept, least = rows[entry], squares
            if kept >= 0:
                work[kept] += work[dropped]
                lumps.append(dropped)
                lumps.append(kept)
        lump_starts[column + 1] = len(lumps) // 2

        root = np.sqrt(max(work[column], floors[column])) if column < inner else np.inf
        for entry in range(start, len(rows)):
            values.append(work[rows[entry]] / root)
        if len(rows) > start + 1:
            following[column], head[rows[start + 1]] = head[rows[start + 1]], column
    return starts, np.array(rows), lump_starts, np.array(lumps).reshape(-1, 2)
