"""Sparse lower-triangular matrices in JAX: their pattern, solves and products."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Array, Integers
from isopleth.sampling.native import NativeLoop, answers_query, floats, indices, linear_map, result
from isopleth.sampling.padding import pad


class Pattern(NamedTuple):
    """Where the entries below the diagonal lie, listed by column, with an index to them by row."""

    column_starts: Array
    rows: Array
    row_starts: Array
    row_entries: Array
    row_columns: Array

    @classmethod
    def build(cls, column_starts: Integers, rows: Integers, *, size: int, num_entries: int, live: int) -> "Pattern":
        """Pad to ``size`` columns and ``num_entries``. Entries in rows from ``live`` on must hold zeros."""
        columns = np.repeat(np.arange(len(column_starts) - 1), np.diff(column_starts))
        by_row = np.argsort(rows, kind="stable")
        row_starts = np.searchsorted(rows[by_row], np.minimum(np.arange(size + 1), live))
        parts = (
            pad(column_starts, size + 1, column_starts[-1]),
            pad(rows, num_entries),
            row_starts,
            pad(by_row, num_entries),
            pad(columns[by_row], num_entries),
        )
        return cls(*(part.astype(np.uint32) for part in parts))


class Triangle(NamedTuple):
    """The values of a matrix with some `Pattern`."""

    below: Array
    diagonal: Array


def solve(pattern: Pattern, lower: Triangle, vectors: Array) -> Array:
    """L⁻¹v for each vector along the last axis."""
    return _apply(_forward, _backward, pattern, lower, vectors)


def multiply(pattern: Pattern, lower: Triangle, vectors: Array) -> Array:
    """Lv."""
    return _apply(_product, _transposed_product, pattern, lower, vectors)


def solve_transposed(pattern: Pattern, lower: Triangle, vectors: Array) -> Array:
    """L⁻ᵀv."""
    return _apply(_backward, _forward, pattern, lower, vectors)


def multiply_transposed(pattern: Pattern, lower: Triangle, vectors: Array) -> Array:
    """Lᵀv."""
    return _apply(_transposed_product, _product, pattern, lower, vectors)


def _apply(loop: NativeLoop, adjoint: NativeLoop, pattern: Pattern, lower: Triangle, vectors: Array) -> Array:
    return linear_map(loop, adjoint, (pattern.column_starts, pattern.rows, *lower), vectors)


@NativeLoop
def _forward(frame: int) -> int:
    if answers_query(frame):
        return 0
    starts, rows, below, diagonal = indices(frame, 0), indices(frame, 1), floats(frame, 2), floats(frame, 3)
    vectors, solved = floats(frame, 4), result(frame, 0)
    for i in range(len(vectors)):
        solved[i] = vectors[i]
    for first in range(0, len(vectors), len(diagonal)):
        x = solved[first:]
        for column in range(len(diagonal)):
            value = x[column] = x[column] / diagonal[column]
            for entry in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                x[rows[entry]] -= below[entry] * value
    return 0


@NativeLoop
def _backward(frame: int) -> int:
    if answers_query(frame):
        return 0
    starts, rows, below, diagonal = indices(frame, 0), indices(frame, 1), floats(frame, 2), floats(frame, 3)
    vectors, solved = floats(frame, 4), result(frame, 0)
    for first in range(0, len(vectors), len(diagonal)):
        x = solved[first:]
        for column in range(len(diagonal) - 1, -1, -1):
            value = vectors[first + column]
            for entry in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                value -= below[entry] * x[rows[entry]]
            x[column] = value / diagonal[column]
    return 0


@NativeLoop
def _product(frame: int) -> int:
    if answers_query(frame):
        return 0
    starts, rows, below, diagonal = indices(frame, 0), indices(frame, 1), floats(frame, 2), floats(frame, 3)
    vectors, products = floats(frame, 4), result(frame, 0)
    for first in range(0, len(vectors), len(diagonal)):
        x, product = vectors[first:], products[first:]
        # From the last column back, so that each entry is set before it is added to.
        for column in range(len(diagonal) - 1, -1, -1):
            value = x[column]
            product[column] = diagonal[column] * value
            for entry in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                product[rows[entry]] += below[entry] * value
    return 0


@NativeLoop
def _transposed_product(frame: int) -> int:
    if answers_query(frame):
        return 0
    starts, rows, below, diagonal = indices(frame, 0), indices(frame, 1), floats(frame, 2), floats(frame, 3)
    vectors, products = floats(frame, 4), result(frame, 0)
    for first in range(0, len(vectors), len(diagonal)):
        x = vectors[first:]
        for column in range(len(diagonal)):
            value = diagonal[column] * x[column]
            for entry in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                value += below[entry] * x[rows[entry]]
            products[first + column] = value
    return 0


SOLVES = (_forward, _backward)
