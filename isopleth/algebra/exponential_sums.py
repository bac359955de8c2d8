"""Sums of exponentials of a sparse linear map, with their gradient, in one pass each."""

import numpy as np
from scipy import sparse

from isopleth.algebra.lanes import LANES, Indices, Lanes, Numbers, compiled, indices, item, load, spread, store
from isopleth.arrays import Floats, Integers

# exp x is a short series in x / 2ⁿ, squared n times. That errs by under 1e-12 up to 30, and takes four lanes at once.
SQUARINGS, SERIES_TERMS = 10, 6


class ExponentialSums:
    """For each group, the sum over its rows of exp(offset + matrix @ x)."""

    def __init__(self, matrix: sparse.csr_array, offsets: Floats, group: Integers) -> None:
        self._arrays = indices(matrix.indptr), indices(matrix.indices), matrix.data.astype(float), indices(group)
        self._offsets, self._num_groups, self._width = offsets, int(group.max()) + 1, matrix.shape[1]

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's term, and the sums."""
        terms, sums = np.empty((len(self._offsets), LANES)), np.zeros((self._num_groups, LANES))
        _add_terms(*self._arrays, self._offsets, x, terms, sums)
        return terms, sums

    def gradient(self, terms: Floats, of_sums: Floats) -> Floats:
        """In x, from one in the sums."""
        gradient = np.zeros((self._width, LANES))
        _add_gradient(*self._arrays, terms, of_sums, gradient)
        return gradient


@compiled
def _add_terms(
    starts: Indices,
    columns: Indices,
    entries: Numbers,
    group: Indices,
    offsets: Numbers,
    x: Lanes,
    terms: Lanes,
    sums: Lanes,
) -> None:
    for row in range(len(group)):
        total = spread(offsets[row])
        for at in range(item(starts, row), item(starts, row + 1)):
            total = total + spread(entries[np.uint64(at)]) * load(x, item(columns, at))
        small, series = total * spread(0.5**SQUARINGS), spread(1.0)
        for order in range(SERIES_TERMS, 0, -1):
            series = spread(1.0) + small * spread(1 / order) * series
        store(terms, row, series)
    # A pass of its own, in which one row need not wait for the last.
    for row in range(len(group)):
        term = load(terms, row)
        for _ in range(SQUARINGS):
            term = term * term
        store(terms, row, term)
        store(sums, item(group, row), load(sums, item(group, row)) + term)


@compiled
def _add_gradient(
    starts: Indices, columns: Indices, entries: Numbers, group: Indices, terms: Lanes, of_sums: Lanes, out: Lanes
) -> None:
    for row in range(len(group)):
        slope = load(terms, row) * load(of_sums, item(group, row))
        for at in range(item(starts, row), item(starts, row + 1)):
            column = item(columns, at)
            store(out, column, load(out, column) + spread(entries[np.uint64(at)]) * slope)
