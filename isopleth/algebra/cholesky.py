"""The complete factor of a symmetric matrix, sparse or dense.

Columns with the same rows form a panel, and one panel updates another in tiles that stay in the processor's registers.
A dense matrix is the case in which all panels are wide. No library offers this for four chains at once, under a
permissive licence and without a compiler.
"""

import numpy as np
from scipy import sparse

from isopleth.algebra.lanes import (
    LANES,
    IndexTable,
    Indices,
    Lanes,
    compiled,
    indices,
    inlined,
    item,
    load,
    prefetch,
    spread,
    square_root,
    store,
)
from isopleth.algebra.ordering import filled_rows
from isopleth.algebra.triangular import Triangle
from isopleth.arrays import Array, Floats, Integers

# So many columns of a few hundred rows stay in the processor's second cache.
PANEL_WIDTH = 30
# A column joins a panel if no more than this share of its entries are then zeros.
MOST_ZEROS = 0.2


class Cholesky:
    """Factors matrices that have entries at these ``rows`` and ``columns`` of the lower triangle, in their own order.

    With a ``stop``, later columns are left as the Schur complement of the earlier ones.
    """

    is_exact = True

    def __init__(self, rows: Integers, columns: Integers, signs: Floats, stop: int | None = None) -> None:
        size, nodes, self._stop = len(signs), np.arange(len(signs)), len(signs) if stop is None else stop
        starts, filled = filled_rows(sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size)))
        parents = np.where(np.diff(starts) > 1, np.append(filled, 0)[starts[:-1] + 1], size)
        lasts = _last_columns(indices(parents), indices(np.diff(starts)), indices(signs * (1 + (nodes >= self._stop))))
        firsts, panel_of = np.append(0, np.unique(lasts) + 1), np.unique(lasts, return_inverse=True)[1]
        # Each column gets the later ones of its panel as rows, and then those of the last.
        lengths = lasts - nodes + np.diff(starts)[lasts]
        column = np.repeat(nodes, lengths)
        past_last = np.arange(len(column)) - (lengths.cumsum() - lengths + lasts - nodes)[column]
        filled = np.where(past_last < 0, lasts[column] + past_last, filled[starts[lasts][column] + past_last.clip(0)])
        starts, self.work = np.append(0, lengths.cumsum()), float((lengths.astype(float) ** 2).sum() / 2)
        self.triangle = Triangle(starts, filled, signs)
        self._slots = self.triangle.slots(rows, columns)

        # A run of one panel's rows that are the columns of another is an update.
        heights = lengths[firsts[:-1]] * (firsts[:-1] < self._stop)
        source = np.repeat(np.arange(len(heights)), heights)
        local = np.arange(len(source)) - (heights.cumsum() - heights)[source]
        target = panel_of[filled[starts[firsts[source]] + local]]
        runs = np.flatnonzero(np.diff(source * size + target, prepend=-1))
        updates = np.column_stack([source[runs], local[runs], local[runs] + np.diff(runs, append=len(source))])
        order = np.flatnonzero(source[runs] != target[runs])
        order = order[np.argsort(target[runs][order], kind="stable")]
        update_starts = target[runs][order].searchsorted(np.arange(len(firsts)))
        origins = starts[:-1] - (nodes - firsts[panel_of])
        self._panels: Array = tuple(map(indices, (origins, firsts, update_starts, updates[order])))

    def factor(self, matrix: Floats) -> Floats:
        """It has NaN in the chains whose matrix is not definite."""
        triangle, factor = self.triangle, self.triangle.empty()
        _factor(matrix, self._slots, self._stop, factor, triangle.starts, triangle.rows, triangle.signs, *self._panels)
        return factor


class Inverter:
    """Inverts dense matrices C, as the Schur complement −C⁻¹ that they leave in [[C, I], [I, 0]]."""

    def __init__(self, size: int) -> None:
        self._size, (rows, columns) = size, np.tril_indices(size)
        self._identity, nodes = np.ones((size, LANES)), np.arange(size)
        every = np.append(rows, size + nodes), np.append(columns, nodes)
        self._cholesky = Cholesky(*every, np.ones(2 * size), stop=size)
        self._result = self._cholesky.triangle.slots(size + rows, size + columns)

    def __call__(self, matrix: Floats) -> tuple[Floats, Floats]:
        """The inverse and its log determinant. Both matrices are lower triangles, row after row."""
        factor = self._cholesky.factor(np.concatenate([matrix, self._identity]))
        inverse = factor.take(self._result, axis=0)
        return np.negative(inverse, out=inverse), 2 * self._cholesky.triangle.log_determinant(factor, self._size)


@compiled
def _last_columns(parents: Indices, lengths: Indices, kinds: Indices) -> Integers:
    """Of each column's panel. A column can join the panel that has its parent, the first row below its diagonal."""
    lasts, last = np.zeros(len(parents), np.int64), len(parents) - 1
    for column in range(len(parents) - 1, -1, -1):
        fits = lengths[column] >= (1 - MOST_ZEROS) * (last - column + lengths[last])
        if not (fits and parents[column] <= last < column + PANEL_WIDTH and kinds[column] == kinds[last]):
            last = column
        lasts[column] = last
    return lasts


@inlined
def _take_off(factor: Lanes, origin: int, places: Array, first: int, count: int, values: Array) -> None:
    """From one column, at those of four rows that lie from ``first`` to before ``count``."""
    if first <= 0:
        store(factor, origin + places[0], load(factor, origin + places[0]) - values[0])
    if first <= 1 < count:
        store(factor, origin + places[1], load(factor, origin + places[1]) - values[1])
    if first <= 2 < count:
        store(factor, origin + places[2], load(factor, origin + places[2]) - values[2])
    if first <= 3 < count:
        store(factor, origin + places[3], load(factor, origin + places[3]) - values[3])


@inlined
def _update(factor: Lanes, rows: Indices, origins: Indices, place: Indices, source: Array, low: int, high: int) -> None:
    """Subtract a panel's outer product from the columns that its rows ``low`` to ``high`` name.

    A column's entry in its panel's i-th row stands at its origin plus i. ``place`` gives that i in the target.
    """
    start, height, width, sign = source
    s = spread(sign)
    for i in range(low, height, 4):
        at, count = start + i, height - i
        places = (
            item(place, item(rows, at)),
            item(place, item(rows, at + 1)),
            item(place, item(rows, at + 2)),
            item(place, item(rows, at + 3)),
        )
        for j in range(low, min(high, i + 4), 3):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = spread(0.0)
            at, ahead = start, i + 8 + 2 * ((j - low) & 1)
            for k in range(width):
                prefetch(factor, at + ahead)
                a, b, c, x = (
                    load(factor, at + j),
                    load(factor, at + j + 1),
                    load(factor, at + j + 2),
                    load(factor, at + i),
                )
                a0, b0, c0, x = a0 + a * x, b0 + b * x, c0 + c * x, load(factor, at + i + 1)
                a1, b1, c1, x = a1 + a * x, b1 + b * x, c1 + c * x, load(factor, at + i + 2)
                a2, b2, c2, x = a2 + a * x, b2 + b * x, c2 + c * x, load(factor, at + i + 3)
                a3, b3, c3, at = a3 + a * x, b3 + b * x, c3 + c * x, at + height - k - 1
            origin = item(origins, item(rows, start + j))
            _take_off(factor, origin, places, j - i, count, (s * a0, s * a1, s * a2, s * a3))
            if j + 1 < high:
                origin = item(origins, item(rows, start + j + 1))
                _take_off(factor, origin, places, j + 1 - i, count, (s * b0, s * b1, s * b2, s * b3))
            if j + 2 < high:
                origin = item(origins, item(rows, start + j + 2))
                _take_off(factor, origin, places, j + 2 - i, count, (s * c0, s * c1, s * c2, s * c3))


@compiled
def _factor(
    matrix: Lanes,
    slots: Indices,
    stop: int,
    factor: Lanes,
    starts: Indices,
    rows: Indices,
    signs: Lanes,
    origins: Indices,
    firsts: Indices,
    update_starts: Indices,
    updates: IndexTable,
) -> None:
    for entry in range(len(factor)):
        store(factor, entry, spread(0.0))
    for entry in range(len(slots)):
        store(factor, item(slots, entry), load(matrix, entry))
    place = np.zeros(len(signs), np.int32)
    for panel in range(len(firsts) - 1):
        first, width = item(firsts, panel), item(firsts, panel + 1) - item(firsts, panel)
        start, height = item(starts, first), item(starts, first + 1) - item(starts, first)
        for i in range(height):
            place[np.uint32(item(rows, start + i))] = i
        for update in range(item(update_starts, panel), item(update_starts, panel + 1)):
            column, end = item(firsts, updates[update, 0]), item(firsts, updates[update, 0] + 1)
            at, low, high = item(starts, column), item(updates, 3 * update + 1), item(updates, 3 * update + 2)
            length = item(starts, column + 1) - at
            if end - column > 1:
                _update(factor, rows, origins, place, (at, length, end - column, signs[column, 0]), low, high)
                continue
            # A tile would be mostly waste for a lone column.
            for j in range(at + low, at + high):
                by, origin = load(factor, j) * load(signs, column), item(origins, item(rows, j))
                for i in range(j, at + length):
                    entry = origin + item(place, item(rows, i))
                    store(factor, entry, load(factor, entry) - by * load(factor, i))
        sign = load(signs, first)
        for j in range(width * (first < stop)):
            if j and j % 3 == 0:
                _update(factor, rows, origins, place, (start, height, j, signs[first, 0]), j, min(j + 3, width))
            origin = item(origins, first + j)
            for k in range(j - j % 3, j):
                earlier = item(origins, first + k)
                by = load(factor, earlier + j) * sign
                for i in range(j, height):
                    store(factor, origin + i, load(factor, origin + i) - by * load(factor, earlier + i))
            scale = spread(1.0) / square_root(load(factor, origin + j) * sign)
            store(factor, origin + j, scale)
            for i in range(j + 1, height):
                store(factor, origin + i, load(factor, origin + i) * (scale * sign))
