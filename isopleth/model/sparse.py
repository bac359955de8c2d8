"""Sparse symmetric positive definite matrices, without ever forming a dense one."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from isopleth.arrays import Floats


def factorise(matrix: sparse.sparray) -> SuperLU:
    """L·D·Lᵀ in a minimum-degree order; row ``i`` of the matrix is row ``perm_c[i]`` of the factor."""
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def log_determinant(factor: SuperLU) -> float:
    return float(np.log(factor.U.diagonal()).sum())


def inverse_diagonal(factor: SuperLU) -> Floats:
    """The diagonal of the inverse, by Takahashi's recursion down the elimination tree.

    Each column needs the inverse only on its own rows, and those are among its parent's. SciPy has only the whole
    inverse, which is dense.
    """
    lower = sparse.csc_array(factor.L)
    lower.sort_indices()
    starts, pivots = lower.indptr.tolist(), factor.U.diagonal()
    size = len(pivots)
    children: list[list[int]] = [[] for _ in range(size + 1)]
    for column in range(size):
        is_root = starts[column + 1] - starts[column] == 1
        children[size if is_root else lower.indices[starts[column] + 1]].append(column)

    diagonal = np.empty(size)
    pending = [(root, np.empty(0, dtype=lower.indices.dtype), np.empty((0, 0))) for root in children[size]]
    while pending:
        column, parent_rows, parent_block = pending.pop()
        rows = lower.indices[starts[column] : starts[column + 1]]
        multipliers = lower.data[starts[column] + 1 : starts[column + 1]]
        positions = parent_rows.searchsorted(rows[1:])
        block = np.empty((len(rows), len(rows)))
        block[1:, 1:] = parent_block.take(positions, axis=0).take(positions, axis=1)
        block[0, 1:] = block[1:, 0] = -block[1:, 1:] @ multipliers
        block[0, 0] = diagonal[column] = 1 / pivots[column] - block[0, 1:] @ multipliers
        pending.extend((child, rows, block) for child in children[column])
    return diagonal[factor.perm_c]
