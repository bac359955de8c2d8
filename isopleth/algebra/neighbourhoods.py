"""The regressions of the Vecchia approximation: each node on its few neighbours."""

import numpy as np

from isopleth.algebra.lanes import (
    LANES,
    IndexTable,
    Indices,
    Lanes,
    compiled,
    indices,
    item,
    load,
    spread,
    square_root,
    store,
)
from isopleth.arrays import Floats, Integers


class Neighbourhoods:
    """A neighbourhood is a node's neighbours and then itself. They overlap, so that their pairs are far fewer.

    Attributes:
        members: A row a node. Neighbours that are lacking come first, and are −1.
        pairs: The later node of each pair above the earlier, sorted by the first.
        slots: For each node, which pair each entry of its neighbourhood's lower triangle is, row after row; or −1.
    """

    def __init__(self, members: Integers) -> None:
        self.members, (size, width) = indices(members), members.shape
        by_node = np.argsort(self.members.ravel(), kind="stable")
        starts = self.members.ravel()[by_node].searchsorted(np.arange(size + 1))
        self.slots = np.full((size, width * (width + 1) // 2), -1, dtype=np.int32)
        self.pairs = np.empty((2, self.slots.size), dtype=np.int32)
        count = _number_pairs(self.members, indices(starts), indices(by_node), self.slots, self.pairs)
        self.pairs = self.pairs[:, :count].copy()

    def roots(self, covariances: Floats) -> Floats:
        """Each node's column of U, where the precision is UUᵀ, at its `members`; shape ``(size, width, LANES)``."""
        roots = np.zeros((self.members.size, LANES))
        _regress(self.slots, self.members.shape[1], covariances, roots)
        return roots.reshape(*self.members.shape, LANES)

    def precision(self, roots: Floats) -> Floats:
        """UUᵀ at the `pairs`."""
        entries = np.zeros((self.pairs.shape[1], LANES))
        _add_outer_products(self.slots, self.members.shape[1], roots.reshape(-1, LANES), entries)
        return entries

    def whitened(self, roots: Floats, columns: Floats) -> Floats:
        """Uᵀ times some columns that all chains share; shape ``(size, num_columns, LANES)``."""
        return np.stack([(column[self.members][:, None] @ roots)[:, 0] for column in columns], axis=1)


@compiled
def _number_pairs(members: IndexTable, starts: Indices, places: Indices, slots: IndexTable, pairs: IndexTable) -> int:
    (size, width), count = members.shape, 0
    number = np.full(size, -1)
    for node in range(size):
        first = count
        for at in range(starts[node], starts[node + 1]):
            owner, i = divmod(places[at], width)
            for j in range(width):
                other = members[owner, j]
                if 0 <= other <= node:
                    if number[other] < first:
                        number[other], pairs[0, count], pairs[1, count], count = count, node, other, count + 1
                    slots[owner, max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] = number[other]
    return count


@compiled
def _regress(slots: IndexTable, width: int, covariances: Lanes, roots: Lanes) -> None:
    """A node's root is the last row of the inverse of its neighbourhood's Cholesky factor."""
    lower = np.empty((slots.shape[1], LANES))
    for node in range(len(slots)):
        own, first = node * slots.shape[1], 0
        while item(slots, own + first * (first + 3) // 2) < 0:
            first += 1
        for j in range(first, width):
            pivot_row = j * (j + 1) // 2
            total = load(covariances, item(slots, own + pivot_row + j))
            for k in range(first, j):
                total = total - load(lower, pivot_row + k) * load(lower, pivot_row + k)
            scale = spread(1.0) / square_root(total)
            store(roots, node * width + j, scale)
            # Two rows at a time, so that one sum need not wait for the other.
            for i in range(j + 1, width, 2):
                below = min(i + 1, width - 1)
                row, other = i * (i + 1) // 2, below * (below + 1) // 2
                total = load(covariances, item(slots, own + row + j))
                second = load(covariances, item(slots, own + other + j))
                for k in range(first, j):
                    shared = load(lower, pivot_row + k)
                    total, second = total - load(lower, row + k) * shared, second - load(lower, other + k) * shared
                store(lower, row + j, total * scale)
                store(lower, other + j, second * scale)
        # Back substitution, which turns each inverse pivot into the root's entry.
        for j in range(width - 2, first - 1, -1):
            total = spread(0.0)
            for i in range(j + 1, width):
                total = total - load(lower, i * (i + 1) // 2 + j) * load(roots, node * width + i)
            store(roots, node * width + j, load(roots, node * width + j) * total)


@compiled
def _add_outer_products(slots: IndexTable, width: int, roots: Lanes, entries: Lanes) -> None:
    at = 0
    for node in range(len(slots)):
        for i in range(width):
            value = load(roots, node * width + i)
            for j in range(i + 1):
                slot = item(slots, at + j)
                if slot >= 0:
                    store(entries, slot, load(entries, slot) + value * load(roots, node * width + j))
            at += i + 1
