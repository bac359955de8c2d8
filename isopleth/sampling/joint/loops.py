"""Sparse algebra for four chains at once. Indices are unsigned, so that Numba need not check them for wrapping.

A factor is K = L S Lᵀ. S is diagonal, with −1 for each constraint's multiplier and 1 elsewhere. L is held by columns:
``starts`` and ``rows`` index ``below``, and ``inverse`` has one over its diagonal.
"""

import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.lanes import choose, compiled, load, spread, square_root, store


@compiled
def times(starts: Array, columns: Array, entries: Floats, x: Floats, out: Floats) -> None:
    """A matrix that all chains share, held by rows, times ``x``."""
    for row in range(len(starts) - 1):
        total = spread(0.0)
        for at in range(starts[row], starts[row + 1]):
            total = total + spread(entries[at]) * load(x, columns[at])
        store(out, row, total)


@compiled
def add_symmetric_times(
    pairs: Array, entries: Floats, x: Floats, out: Floats, outer: int, size: int, inner: int
) -> None:
    """Add the product of a symmetric matrix with the middle axis of ``x``, of shape ``(outer, size, inner)``."""
    for first in range(0, outer * size, size):
        for entry in range(len(pairs)):
            value, i, j = load(entries, entry), (first + pairs[entry, 0]) * inner, (first + pairs[entry, 1]) * inner
            for k in range(inner):
                store(out, i + k, load(out, i + k) + value * load(x, j + k))
            if i != j:
                for k in range(inner):
                    store(out, j + k, load(out, j + k) + value * load(x, i + k))


@compiled
def add_products(slots: Array, in_time: Floats, in_space: Floats, out: Floats) -> None:
    """Add each entry of a Kronecker product to its slot, if that is not −1."""
    for pair in range(slots.shape[0]):
        factor = load(in_time, pair)
        for entry in range(slots.shape[1]):
            slot = slots[pair, entry]
            if slot >= 0:
                store(out, slot, load(out, slot) + factor * load(in_space, entry))


@compiled
def dot(x: Floats, y: Floats) -> Floats:
    total, found = spread(0.0), np.empty(x.shape[1])
    for i in range(len(x)):
        total = total + load(x, i) * load(y, i)
    store(found, 0, total)
    return found


@compiled
def take_where(flags: Floats, new: Floats, kept: Floats) -> None:
    """Put ``new`` in place of ``kept`` in the chains whose flag is 1."""
    chosen = load(flags, 0)
    for i in range(len(kept)):
        store(kept, i, choose(chosen, load(new, i), load(kept, i)))


@compiled
def kick_and_rotate(noise: Floats, momentum: Floats, force: Floats, turn: Floats) -> None:
    """``turn`` has the cosine and the sine of the rotation, and the length of the kick."""
    cosine, sine, length = load(turn, 0), load(turn, 1), load(turn, 2)
    for i in range(len(noise)):
        z, p = load(noise, i), load(momentum, i) + length * load(force, i)
        store(noise, i, cosine * z + sine * p)
        store(momentum, i, cosine * p - sine * z)


@compiled
def factor_columns(
    first: int,
    end: int,
    pattern: tuple[Array, ...],
    matrix_starts: Array,
    matrix_rows: Array,
    lump_starts: Array,
    lumps: Array,
    matrix: Floats,
    floors: Floats,
    below: Floats,
    inverse: Floats,
) -> None:
    """Left-looking. What falls outside the pattern is lumped as in `find_entries`, and a pivot is held to any floor."""
    starts, rows, row_starts, row_entries, row_columns, supernode, signs = pattern
    work, one = np.zeros(inverse.shape), np.uint32(1)
    for column in range(first, end):
        store(work, column, spread(0.0))
        for entry in range(starts[column], starts[column + 1]):
            store(work, rows[entry], spread(0.0))
        for lump in range(lump_starts[column], lump_starts[column + 1]):
            store(work, lumps[lump, 0], spread(0.0))
        for entry in range(matrix_starts[column], matrix_starts[column + 1]):
            store(work, matrix_rows[entry], load(matrix, entry))
        at, last = np.int64(row_starts[column]), np.int64(row_starts[column + 1])
        while at < last:
            earlier, a = row_columns[at], row_entries[at]
            length, by_a = starts[earlier + one] - a, load(below, a) * spread(signs[earlier])
            if at + 3 < last and supernode[row_columns[at + 3]] == supernode[earlier]:
                # Four columns of one supernode share their rows and their sign, so one pass serves them all.
                b, c, d, sign = row_entries[at + 1], row_entries[at + 2], row_entries[at + 3], spread(signs[earlier])
                by_b, by_c, by_d = load(below, b) * sign, load(below, c) * sign, load(below, d) * sign
                for k in range(length):
                    update = by_a * load(below, a + k) + by_b * load(below, b + k)
                    update = update + (by_c * load(below, c + k) + by_d * load(below, d + k))
                    store(work, rows[a + k], load(work, rows[a + k]) - update)
                at += 4
            else:
                for entry in range(a, starts[earlier + one]):
                    store(work, rows[entry], load(work, rows[entry]) - by_a * load(below, entry))
                at += 1
        for lump in range(lump_starts[column], lump_starts[column + 1]):
            store(work, lumps[lump, 1], load(work, lumps[lump, 1]) + load(work, lumps[lump, 0]))
        pivot = load(work, column) * spread(signs[column])
        if column < len(floors):
            pivot = choose(load(floors, column) - pivot, load(floors, column), pivot)
        scale = spread(1.0) / square_root(pivot)
        store(inverse, column, scale)
        scale = scale * spread(signs[column])
        for entry in range(starts[column], starts[column + 1]):
            store(below, entry, load(work, rows[entry]) * scale)


@compiled
def forward(starts: Array, rows: Array, below: Floats, inverse: Floats, x: Floats) -> None:
    """x ← L⁻¹x."""
    for column in range(len(inverse)):
        value = load(x, column) * load(inverse, column)
        store(x, column, value)
        for entry in range(starts[column], starts[column + 1]):
            store(x, rows[entry], load(x, rows[entry]) - load(below, entry) * value)


@compiled
def backward(starts: Array, rows: Array, below: Floats, inverse: Floats, x: Floats) -> None:
    """x ← L⁻ᵀx."""
    for column in range(len(inverse) - 1, -1, -1):
        value, other, entry, end = load(x, column), spread(0.0), np.int64(starts[column]), np.int64(starts[column + 1])
        # Two sums, so that one need not wait for the other.
        while entry + 1 < end:
            value = value - load(below, entry) * load(x, rows[np.uint64(entry)])
            other = other - load(below, entry + 1) * load(x, rows[np.uint64(entry + 1)])
            entry += 2
        if entry < end:
            value = value - load(below, entry) * load(x, rows[np.uint64(entry)])
        store(x, column, (value + other) * load(inverse, column))


@compiled
def backward_many(starts: Array, ends: Array, rows: Array, below: Floats, inverse: Floats, x: Floats) -> None:
    """x ← L⁻ᵀx for the leading part of L, whose columns end at ``ends``, and x of shape ``(len(ends), width)``."""
    width = x.shape[1]
    for column in range(len(ends) - 1, -1, -1):
        own = column * width
        for entry in range(starts[column], ends[column]):
            value, other = load(below, entry), rows[entry] * width
            for k in range(width):
                store(x, own + k, load(x, own + k) - value * load(x, other + k))
        for k in range(width):
            store(x, own + k, load(x, own + k) * load(inverse, column))


@compiled
def constrain(multipliers: Array, pattern: tuple[Array, ...], below: Floats, inverse: Floats, y: Floats) -> None:
    """Set y at the constraints' multipliers so that L⁻ᵀy meets the constraints, which it does if L S y is 0 there."""
    _, _, row_starts, row_entries, row_columns, _, signs = pattern
    for node in multipliers:
        total = spread(0.0)
        for at in range(row_starts[node], row_starts[node + 1]):
            total = total + load(below, row_entries[at]) * spread(signs[row_columns[at]]) * load(y, row_columns[at])
        store(y, node, total * load(inverse, node))


@compiled
def constrain_transposed(
    multipliers: Array, pattern: tuple[Array, ...], below: Floats, inverse: Floats, y: Floats
) -> None:
    _, _, row_starts, row_entries, row_columns, _, signs = pattern
    for index in range(len(multipliers) - 1, -1, -1):
        node = multipliers[index]
        value = load(y, node) * load(inverse, node)
        store(y, node, spread(0.0))
        for at in range(row_starts[node], row_starts[node + 1]):
            column = row_columns[at]
            store(y, column, load(y, column) + load(below, row_entries[at]) * spread(signs[column]) * value)
