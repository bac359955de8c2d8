"""Products of sparse matrices and vectors, and other passes over a vector."""

import numpy as np
from scipy import sparse

from isopleth.algebra.lanes import (
    LANES,
    IndexTable,
    Indices,
    Lanes,
    Numbers,
    ReadOnlyLanes,
    choose,
    compiled,
    indices,
    inlined,
    item,
    load,
    spread,
    store,
)
from isopleth.arrays import Floats, Integers


class SharedMatrix:
    """A sparse matrix that is the same for every chain."""

    def __init__(self, matrix: sparse.sparray) -> None:
        matrix = sparse.csr_array(matrix)
        self._arrays = indices(matrix.indptr), indices(matrix.indices), matrix.data.astype(float)
        self._shape = matrix.shape[0], LANES

    def __matmul__(self, x: Floats) -> Floats:
        product = np.empty(self._shape)
        _times(*self._arrays, x, product)
        return product


class KroneckerBlocks:
    """A symmetric block-diagonal matrix, each of whose blocks is a matrix in time ⊗ one in space.

    The matrices' entries on and below their diagonals stand in one array, row after row, and differ by chain.

    Attributes:
        spans: Where each block's entries in time and in space stand in that array.
    """

    def __init__(self, pairs: list[tuple[Integers, Integers]]) -> None:
        """``pairs`` has each block's rows above its columns, in time and in space. Each has all of its diagonal."""
        flat = [one for both in pairs for one in both]
        assert all((np.diff(rows) >= 0).all() for rows, _ in flat)
        ends = np.cumsum([0, *(len(rows) for rows, _ in flat)])
        spans = list(map(slice, ends[:-1].tolist(), ends[1:].tolist(), strict=True))
        self.spans, self.num_entries = list(zip(spans[::2], spans[1::2], strict=True)), int(ends[-1])
        lengths = [np.bincount(rows) for rows, _ in flat]
        self._arrays = (
            indices(np.reshape([len(one) for one in lengths], (-1, 2))),
            indices(np.cumsum(np.concatenate([[0], *lengths]))),
            indices(np.concatenate([columns for _, columns in flat])),
        )

    def times(self, entries: Floats, x: Floats) -> Floats:
        product = np.zeros(x.shape)
        _add_kronecker_times(*self._arrays, entries, x, product)
        return product


@compiled
def _times(starts: Indices, columns: Indices, entries: Numbers, x: ReadOnlyLanes, out: Lanes) -> None:
    for row in range(len(starts) - 1):
        total = spread(0.0)
        for at in range(item(starts, row), item(starts, row + 1)):
            total = total + spread(entries[np.uint64(at)]) * load(x, item(columns, at))
        store(out, row, total)


@inlined
def add_symmetric_times(starts: Indices, columns: Indices, entries: Lanes, x: Lanes, out: Lanes) -> None:
    """For a matrix that is held by one triangle."""
    for row in range(len(starts) - 1):
        own, total = load(x, row), spread(0.0)
        for at in range(item(starts, row), item(starts, row + 1)):
            value, column = load(entries, at), item(columns, at)
            total = total + value * load(x, column)
            if column != row:
                store(out, column, load(out, column) + value * own)
        store(out, row, load(out, row) + total)


@compiled
def _add_kronecker_times(
    shapes: IndexTable, starts: Indices, columns: Indices, entries: Lanes, x: Lanes, out: Lanes
) -> None:
    first, row = 0, 0
    for block in range(len(shapes)):
        num_steps, size = shapes[block, 0], shapes[block, 1]
        mixed = np.zeros((num_steps * size, LANES))
        for step in range(num_steps):
            for at in range(starts[row + step], starts[row + step + 1]):
                value, i, j = load(entries, at), step * size, columns[at] * size
                for k in range(size):
                    store(mixed, i + k, load(mixed, i + k) + value * load(x, first + j + k))
                for k in range(size * (i != j)):
                    store(mixed, j + k, load(mixed, j + k) + value * load(x, first + i + k))
        in_space = starts[row + num_steps : row + num_steps + size + 1]
        for step in range(num_steps):
            add_symmetric_times(in_space, columns, entries, mixed[step * size :], out[first + step * size :])
        first, row = first + num_steps * size, row + num_steps + size


@compiled
def add_products(slots: IndexTable, in_time: Lanes, in_space: Lanes, out: Lanes) -> None:
    """Add each entry of a Kronecker product to its slot, if that is not −1."""
    for pair in range(slots.shape[0]):
        factor = load(in_time, pair)
        for entry in range(slots.shape[1]):
            slot = slots[pair, entry]
            if slot >= 0:
                store(out, slot, load(out, slot) + factor * load(in_space, entry))


@compiled
def dot(x: Lanes, y: Lanes) -> Floats:
    total, found = spread(0.0), np.empty(LANES)
    for i in range(len(x)):
        total = total + load(x, i) * load(y, i)
    store(found, 0, total)
    return found


@compiled
def half_squares(x: Lanes, weights: Lanes) -> Floats:
    total, found = spread(0.0), np.empty(LANES)
    for i in range(len(x)):
        total = total + load(x, i) * load(weights, i) * load(x, i)
    store(found, 0, total * spread(0.5))
    return found


@compiled
def log_product(x: Lanes, rows: Indices) -> Floats:
    """The sum of the logs of some rows, with one logarithm for every few."""
    found, product = np.zeros(LANES), np.ones(LANES)
    for row in rows:
        for lane in range(LANES):
            product[lane] *= x[row, lane]
            if not 1e-150 < product[lane] < 1e150:
                found[lane], product[lane] = found[lane] + np.log(product[lane]), 1.0
    for lane in range(LANES):
        found[lane] += np.log(product[lane])
    return found


@compiled
def take_where(flags: Numbers, new: Lanes, kept: Lanes) -> None:
    """Put ``new`` in place of ``kept`` in the chains whose flag is 1."""
    chosen = load(flags, 0)
    for i in range(len(kept)):
        store(kept, i, choose(chosen, load(new, i), load(kept, i)))


@compiled
def place_rows(rows: Indices, x: Lanes, out: Lanes) -> None:
    """``out[rows] = x``, which NumPy is slow at."""
    for i in range(len(rows)):
        store(out, item(rows, i), load(x, i))
