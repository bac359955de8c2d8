"""The Vecchia precision for four chains at once."""

import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.lanes import LANES, compiled, load, spread, square_root, store


@compiled
def vecchia_precision(slots: Array, width: int, covariances: Floats, entries: Floats, pivots: Floats) -> None:
    """Add each neighbourhood's u uᵀ to ``entries``, where u is the last row of its inverse Cholesky factor.

    Args:
        slots: For each node, the row of ``covariances`` and of ``entries`` for each entry of its neighbourhood's lower
            triangle, row after row. Neighbours that are lacking come first, and have −1.
        pivots: Is filled with the square of each u's last entry.
    """
    lower, inverse = np.empty((slots.shape[1], LANES)), np.empty((width, LANES))
    for node in range(len(slots)):
        own, first = slots[node], 0
        while own[first * (first + 3) // 2] < 0:
            first += 1
        for j in range(first, width):
            pivot_row = j * (j + 1) // 2
            total = load(covariances, own[pivot_row + j])
            for k in range(first, j):
                total = total - load(lower, pivot_row + k) * load(lower, pivot_row + k)
            scale = spread(1.0) / square_root(total)
            store(inverse, j, scale)
            # Two rows at a time, so that one sum need not wait for the other.
            for i in range(j + 1, width, 2):
                below = min(i + 1, width - 1)
                row, other = i * (i + 1) // 2, below * (below + 1) // 2
                total, second = load(covariances, own[row + j]), load(covariances, own[other + j])
                for k in range(first, j):
                    shared = load(lower, pivot_row + k)
                    total, second = total - load(lower, row + k) * shared, second - load(lower, other + k) * shared
                store(lower, row + j, total * scale)
                store(lower, other + j, second * scale)
        # Back substitution, which turns each inverse pivot into u's entry.
        for j in range(width - 2, first - 1, -1):
            total = spread(0.0)
            for i in range(j + 1, width):
                total = total - load(lower, i * (i + 1) // 2 + j) * load(inverse, i)
            store(inverse, j, load(inverse, j) * total)
        for i in range(first, width):
            row, value = i * (i + 1) // 2, load(inverse, i)
            for j in range(first, i + 1):
                store(entries, own[row + j], load(entries, own[row + j]) + value * load(inverse, j))
        store(pivots, node, load(inverse, width - 1) * load(inverse, width - 1))
