"""The Cholesky factor of a matrix with a graph's pattern: analysed once in SciPy, then refactored at each step."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from isopleth.arrays import Array, Integers
from isopleth.model.graph import Graph
from isopleth.model.sparse import factorise
from isopleth.sampling.native import NativeLoop, answers_query, floats, indices, result
from isopleth.sampling.padding import capacity, pad
from isopleth.sampling.solvers.triangular import SOLVES, Pattern, Triangle


class Analysis(NamedTuple):
    """The factor's pattern, and each column's supernode: a run of columns with the same rows below it."""

    pattern: Pattern
    supernode: Array


def analyse(graph: Graph, size: int) -> tuple[Analysis, Integers, Integers]:
    """The analysis for ``size`` padded sites, each site's slot in it, and each edge's entry in the pattern."""
    count = graph.num_sites
    # Every entry that this matrix fills in is negative, so none is lost by cancelling.
    factor = factorise(graph.laplacian + 1e-8 * sparse.eye_array(count))
    slots = factor.perm_c.astype(np.int64)
    lower = sparse.csc_array(sparse.tril(factor.L, k=-1))
    lower.sort_indices()
    starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    # Maps have about ½ log₂ n entries a site and then some; a roomy least keeps similar maps in one size.
    num_entries = capacity(len(rows), least=size * (8 if size <= 256 else 16))
    pattern = Pattern.build(starts, rows, size=size, num_entries=num_entries, live=count)

    lengths = np.diff(starts)
    parents = np.append(rows, -1)[starts[:-1]]
    continues = (lengths[:-1] == lengths[1:] + 1) & (parents[:-1] == np.arange(1, count))
    supernode = np.concatenate([[0], np.cumsum(~continues)])

    ends = np.sort(slots[graph.edges], axis=1)
    edge_entries = np.searchsorted(np.repeat(np.arange(count), lengths) * count + rows, ends @ [count, 1])
    return Analysis(pattern, pad(supernode, size).astype(np.uint32)), slots, edge_entries


def cholesky(analysis: Analysis, matrix: Triangle) -> Triangle:
    """Factor the symmetric matrix whose lower half is ``matrix``; NaN if it is not positive definite."""
    shapes = [matrix.below.shape, matrix.diagonal.shape, matrix.diagonal.shape]
    below, diagonal, _ = _left_looking(shapes, *analysis.pattern, analysis.supernode, *matrix)
    return Triangle(below, diagonal)


@NativeLoop
def _left_looking(frame: int) -> int:
    if answers_query(frame):
        return 0
    starts, rows, row_starts = indices(frame, 0), indices(frame, 1), indices(frame, 2)
    row_entries, row_columns, supernode = indices(frame, 3), indices(frame, 4), indices(frame, 5)
    given_below, given_diagonal = floats(frame, 6), floats(frame, 7)
    below, diagonal, work = result(frame, 0), result(frame, 1), result(frame, 2)
    one = np.uint64(1)
    for column in range(len(diagonal)):
        start, end = np.uint64(starts[column]), np.uint64(starts[column + 1])
        for entry in range(start, end):
            work[rows[entry]] = given_below[entry]
        pivot = given_diagonal[column]
        at, last = np.int64(row_starts[column]), np.int64(row_starts[column + 1])
        while at < last:
            earlier, a = row_columns[at], np.uint64(row_entries[at])
            length = np.uint64(starts[earlier + 1]) - a
            if at + 3 < last and supernode[row_columns[at + 3]] == supernode[earlier]:
                # Four columns of one supernode share their rows, so one pass serves them all.
                b, c, d = np.uint64(row_entries[at + 1]), np.uint64(row_entries[at + 2]), np.uint64(row_entries[at + 3])
                by_a, by_b, by_c, by_d = below[a], below[b], below[c], below[d]
                pivot -= by_a * by_a + by_b * by_b + by_c * by_c + by_d * by_d
                for k in range(one, length):
                    update = by_a * below[a + k] + by_b * below[b + k] + by_c * below[c + k] + by_d * below[d + k]
                    work[rows[a + k]] -= update
                at += 4
            else:
                by_a = below[a]
                pivot -= by_a * by_a
                for k in range(one, length):
                    work[rows[a + k]] -= by_a * below[a + k]
                at += 1
        root = diagonal[column] = np.sqrt(pivot)
        for entry in range(start, end):
            below[entry] = work[rows[entry]] / root
    return 0


LOOPS = (_left_looking, *SOLVES)
