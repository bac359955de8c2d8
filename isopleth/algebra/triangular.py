"""A factor K = L S Lᵀ, however it was made, and what can be done with it.

S is diagonal, with −1 for each constraint's multiplier and 1 elsewhere. L is held by columns, each of which begins with
one over its diagonal entry. A multiplier comes after all the nodes that it constrains.
"""

import numpy as np

from isopleth.algebra.lanes import LANES, Indices, Lanes, aligned, compiled, indices, inlined, item, load, spread, store
from isopleth.algebra.products import log_product
from isopleth.arrays import Floats, Integers

# The loops may read, and then ignore, so many entries past the last.
OVERRUN = 4


class Triangle:
    """Where a factor has entries. Its methods take the entries' values, as `empty` lays them out.

    A vector y meets the constraints if L⁻ᵀy does. Its entries at the multipliers then follow from the others, as Az for
    the others z. The rows of A are orthonormal, and z moves along them without changing L⁻ᵀy.
    """

    def __init__(self, starts: Integers, rows: Integers, signs: Floats) -> None:
        self.starts, self.rows = indices(starts), indices(np.append(rows, np.zeros(OVERRUN)))
        self.size, self.num_entries = len(signs), len(rows)
        self.signs, self.multipliers = np.repeat(signs[:, None], LANES, axis=1), np.flatnonzero(signs < 0)
        self.is_free = self.signs.clip(0)
        entries = np.flatnonzero(signs[rows] < 0)
        self._constraining = (
            indices(entries),
            indices(rows[entries]),
            indices(starts.searchsorted(entries, "right") - 1),
        )

    def empty(self) -> Floats:
        return aligned(self.num_entries + OVERRUN)

    def slots(self, rows: Integers, columns: Integers) -> Indices:
        """Where some of its entries stand."""
        keys = np.repeat(np.arange(self.size) * self.size, np.diff(self.starts)) + self.rows[: self.num_entries]
        return indices(keys.searchsorted(columns * self.size + rows))

    def log_determinant(self, factor: Floats, size: int | None = None) -> Floats:
        """Of L⁻¹, or of its first ``size`` columns."""
        return log_product(factor, self.starts[:-1][:size])

    def forward(self, factor: Floats, x: Floats) -> Floats:
        """x ← S L⁻¹x, which meets the constraints if x was zero at the multipliers."""
        _forward(self.starts, self.rows, factor, self.signs, x)
        return x

    def backward(self, factor: Floats, x: Floats) -> Floats:
        """x ← L⁻ᵀx."""
        _backward(self.starts, self.rows, factor, x)
        return x

    def constrain(self, factor: Floats, y: Floats) -> Floats:
        """Set y at the multipliers so that it meets the constraints."""
        if len(self.multipliers):
            _constrain(*self._constraining, factor, self.signs, y)
        return y

    def set_multipliers(self, factor: Floats, y: Floats, wanted: Floats) -> None:
        """Move a y that meets the constraints, without changing L⁻ᵀy, until it has ``wanted`` at the multipliers."""
        if len(self.multipliers):
            _set_multipliers(*self._constraining, factor, self.signs, wanted, y)


@inlined
def forward_columns(starts: Indices, ends: Indices, rows: Indices, factor: Lanes, x: Lanes) -> None:
    for column in range(len(ends)):
        start = item(starts, column)
        value = load(x, column) * load(factor, start)
        store(x, column, value)
        for entry in range(start + 1, item(ends, column)):
            row = item(rows, entry)
            store(x, row, load(x, row) - load(factor, entry) * value)


@inlined
def backward_columns(starts: Indices, ends: Indices, rows: Indices, factor: Lanes, x: Lanes) -> None:
    for column in range(len(ends) - 1, -1, -1):
        value, other, start, entry = load(x, column), spread(0.0), item(starts, column), item(ends, column) - 1
        # Two sums, so that one need not wait for the other.
        while entry > start + 1:
            other = other - load(factor, entry) * load(x, item(rows, entry))
            value = value - load(factor, entry - 1) * load(x, item(rows, entry - 1))
            entry -= 2
        if entry > start:
            other = other - load(factor, entry) * load(x, item(rows, entry))
        store(x, column, (value + other) * load(factor, start))


@compiled
def _forward(starts: Indices, rows: Indices, factor: Lanes, signs: Lanes, x: Lanes) -> None:
    forward_columns(starts, starts[1:], rows, factor, x)
    for node in range(len(x)):
        store(x, node, load(x, node) * load(signs, node))


@compiled
def _backward(starts: Indices, rows: Indices, factor: Lanes, x: Lanes) -> None:
    backward_columns(starts, starts[1:], rows, factor, x)


@compiled
def _constrain(entries: Indices, rows: Indices, columns: Indices, factor: Lanes, signs: Lanes, y: Lanes) -> None:
    """Solve (L S y)ᵢ = 0 for yᵢ at each multiplier."""
    for node in range(len(y)):
        if signs[node, 0] < 0:
            store(y, node, spread(0.0))
    for at in range(len(entries)):
        row, column, value = item(rows, at), item(columns, at), load(factor, item(entries, at))
        added = load(y, row) + value * load(signs, column) * load(y, column)
        store(y, row, load(y, row) * value if row == column else added)


@compiled
def _set_multipliers(
    entries: Indices, rows: Indices, columns: Indices, factor: Lanes, signs: Lanes, wanted: Lanes, y: Lanes
) -> None:
    """z gains Aᵀ(wanted − Az), by the transpose of `_constrain`."""
    change = np.zeros(y.shape)
    for node in range(len(y)):
        if signs[node, 0] < 0:
            store(change, node, load(wanted, node) - load(y, node))
    for at in range(len(entries) - 1, -1, -1):
        row, column, value = item(rows, at), item(columns, at), load(factor, item(entries, at))
        added = load(change, column) + value * load(signs, column) * load(change, row)
        store(change, column, load(change, row) * value if row == column else added)
    for node in range(len(y)):
        store(y, node, load(wanted, node) if signs[node, 0] < 0 else load(y, node) + load(change, node))
