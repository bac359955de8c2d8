"""Dense Cholesky factors that skip the padding, held row after row without their zeros.

JAX's own triangular solve repacks the whole matrix for each vector, which costs several times the solve itself.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from isopleth.arrays import Array
from isopleth.sampling.native import NativeLoop, answers_query, floats, indices, linear_map, result

# SciPy's LAPACK, called by name so that Numba can cache the caller.
binding.add_symbol("isopleth_dpotrf", get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf"))
_dpotrf: Callable[..., None] = types.ExternalFunction("isopleth_dpotrf", types.void(*[types.intp] * 5))
LOWER = ord("L")


class Root(NamedTuple):
    """A lower-triangular matrix: ``count`` packed rows, and then the identity."""

    packed: Array
    count: Array


def cholesky(below: Array, diagonal: Array, scale: Array, count: Array) -> tuple[Root, Array]:
    """The factor, and its diagonal, of the symmetric matrix with this diagonal and ``below[i, j] scale[i] scale[j]``.

    ``below`` has the entries under the diagonal, row after row. The factor is NaN unless it exists.
    """
    size = len(diagonal)
    shapes = [(size * (size + 1) // 2,), (size,), (size * size,)]
    packed, pivots, _ = _factor(shapes, below, diagonal, scale, count)
    return Root(packed, count), pivots


def solve(root: Root, vectors: Array) -> Array:
    """L⁻¹v for each vector along the last axis."""
    return linear_map(_solve_lower, _solve_upper, tuple(root), vectors)


def solve_transposed(root: Root, vectors: Array) -> Array:
    return linear_map(_solve_upper, _solve_lower, tuple(root), vectors)


def multiply(root: Root, vector: Array) -> Array:
    return linear_map(_times_lower, _times_upper, tuple(root), vector)


@NativeLoop
def _factor(frame: int) -> int:
    if answers_query(frame):
        return 0
    below, diagonal, scale, count = floats(frame, 0), floats(frame, 1), floats(frame, 2), np.int64(indices(frame, 3)[0])
    packed, pivots, square = result(frame, 0), result(frame, 1), result(frame, 2)
    for i in range(count):
        given, across = below[i * (i - 1) // 2 :], square[i:]
        for j in range(i):
            across[np.uint64(j * count)] = given[j] * scale[i] * scale[j]
        across[i * count] = diagonal[i]
    # The side, the order and the status, each of which LAPACK wants by address.
    words = np.empty(3, dtype=np.int32)
    words[0], words[1] = LOWER, count
    at = np.int64(words.ctypes.data)
    _dpotrf(at, at + 4, np.int64(square.ctypes.data), at + 4, at + 8)
    for i in range(count):
        row, across = packed[i * (i + 1) // 2 :], square[i:]
        for j in range(i + 1):
            row[j] = across[np.uint64(j * count)]
    for i in range(len(pivots)):
        pivots[i] = np.nan if words[2] else square[i * count + i] if i < count else 1.0
    return 0


@NativeLoop
def _solve_lower(frame: int) -> int:
    if answers_query(frame):
        return 0
    packed, count = floats(frame, 0), np.int64(indices(frame, 1)[0])
    vectors, solved = floats(frame, 2), result(frame, 0)
    for i in range(len(vectors)):
        solved[i] = vectors[i]
    for first in range(0, len(vectors), int((2 * len(packed)) ** 0.5)):
        x = solved[first:]
        for i in range(count):
            row, total = packed[i * (i + 1) // 2 :], 0.0
            for j in range(i):
                total += row[j] * x[j]
            x[i] = (x[i] - total) / row[i]
    return 0


@NativeLoop
def _solve_upper(frame: int) -> int:
    if answers_query(frame):
        return 0
    packed, count = floats(frame, 0), np.int64(indices(frame, 1)[0])
    vectors, solved = floats(frame, 2), result(frame, 0)
    for i in range(len(vectors)):
        solved[i] = vectors[i]
    for first in range(0, len(vectors), int((2 * len(packed)) ** 0.5)):
        x = solved[first:]
        for i in range(count - 1, -1, -1):
            row = packed[i * (i + 1) // 2 :]
            value = x[i] = x[i] / row[i]
            for j in range(i):
                x[j] -= row[j] * value
    return 0


@NativeLoop
def _times_lower(frame: int) -> int:
    if answers_query(frame):
        return 0
    packed, count, x, product = floats(frame, 0), np.int64(indices(frame, 1)[0]), floats(frame, 2), result(frame, 0)
    for i in range(len(x)):
        product[i] = x[i]
    for i in range(count):
        row, total = packed[i * (i + 1) // 2 :], 0.0
        for j in range(i + 1):
            total += row[j] * x[j]
        product[i] = total
    return 0


@NativeLoop
def _times_upper(frame: int) -> int:
    if answers_query(frame):
        return 0
    packed, count, x, product = floats(frame, 0), np.int64(indices(frame, 1)[0]), floats(frame, 2), result(frame, 0)
    for i in range(len(x)):
        product[i] = 0.0 if i < count else x[i]
    for i in range(count):
        row, value = packed[i * (i + 1) // 2 :], x[i]
        for j in range(i + 1):
            product[j] += row[j] * value
    return 0


LOOPS = (_factor, _solve_lower, _solve_upper, _times_lower, _times_upper)
