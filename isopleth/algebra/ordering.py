"""An order of elimination that keeps a factor sparse, and the entries that fill in under it.

Minimum degree suits maps. For a map through time, nested dissection takes a fraction of the work. METIS would do that
a little better, but has no wheels for Linux on ARM.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import spilu

from isopleth.algebra.lanes import IndexTable, Indices, compiled, indices, item
from isopleth.arrays import Flags, Floats, Integers

# Below this many multiplications, a better order would not repay the search.
LEAST_DISSECTED_WORK = 1e6
NUM_LANDMARKS, LEAF_NODES = 8, 12


class Graph(NamedTuple):
    """The nodes of a symmetric matrix.

    Attributes:
        links: Its pattern, both triangles.
        step, site: Where each node lies in time and in space, or −1 if it lies along all of either. These only guide.
        is_multiplier: Such a node must follow all that it is linked to.
        is_last: Nodes that are known to be linked to much else.
    """

    links: sparse.csr_array
    step: Integers
    site: Integers
    is_multiplier: Flags
    is_last: Flags


class Order(NamedTuple):
    """Each node's place in the order, and the size of the factor; that is infinite if it passed the limit."""

    position: Integers
    num_entries: float
    work: float


def sparse_order(graph: Graph, most_entries: float) -> Order:
    is_hub = graph.is_last | (np.diff(graph.links.indptr) > max(10 * len(graph.step) ** 0.5, 1_000))
    inner = np.flatnonzero(~is_hub)
    links = graph.links[inner][:, inner]
    nodes = indices(np.argsort(_minimum_degree(links)))
    best = _analysed(graph, np.append(inner[nodes], np.flatnonzero(is_hub)), most_entries)
    if best.work > LEAST_DISSECTED_WORK and 2 * links.nnz < len(inner) ** 2:
        axes = indices(np.column_stack([graph.step[inner], _distances(links, graph.site[inner])]))
        nodes = nodes[np.argsort(graph.is_multiplier[inner[nodes]], kind="stable")]
        _dissect(indices(links.indptr), indices(links.indices), axes, nodes)
        other = _analysed(graph, np.append(inner[nodes], np.flatnonzero(is_hub)), most_entries)
        best = min(best, other, key=lambda order: order.work)
    return best


def with_late_multipliers(graph: Graph, nodes: Integers) -> Integers:
    """The ``nodes`` in their order, but with each multiplier put off until all that it constrains have gone."""
    rank, links = np.argsort(nodes).astype(float), graph.links[np.flatnonzero(graph.is_multiplier)]
    if links.shape[0]:
        latest = np.maximum.reduceat(rank[links.indices], links.indptr[:-1])
        rank[graph.is_multiplier] = np.maximum(latest + 0.5, rank[graph.is_multiplier])
    return np.argsort(rank, kind="stable")


def filled_rows(lower: sparse.csr_array) -> tuple[Integers, Integers]:
    """The starts of the factor's columns and their rows, for a matrix that is already in order."""
    arrays, nodes = (indices(lower.indptr), indices(lower.indices)), indices(np.arange(lower.shape[0]))
    starts = np.append(0, _eliminate(*arrays, nodes, np.inf, nodes[:0], nodes[:0])[1].cumsum())
    rows = np.empty(starts[-1], dtype=np.int32)
    _eliminate(*arrays, nodes, np.inf, indices(starts), rows)
    return starts, rows.astype(np.int64)


def _analysed(graph: Graph, nodes: Integers, most_entries: float) -> Order:
    """The same elimination, with each subtree's nodes side by side so that they form panels."""
    nodes, nothing = with_late_multipliers(graph, nodes), indices([])
    links = indices(graph.links.indptr), indices(graph.links.indices)
    postorder, counts = _eliminate(*links, indices(nodes), most_entries, nothing, nothing)
    if not len(counts):
        return Order(np.argsort(nodes), np.inf, np.inf)
    return Order(postorder[np.argsort(nodes)], float(counts.sum()), float((counts.astype(float) ** 2).sum() / 2))


def _minimum_degree(links: sparse.csr_array) -> Integers:
    """SuperLU offers its order only with a factor, so it is asked for one that keeps nothing."""
    if not links.shape[0]:
        return np.empty(0, dtype=np.int64)
    dominant = sparse.csc_array(links + sparse.diags_array(1e3 * links.sum(axis=1) + 1))
    options = {"SymmetricMode": True}
    return spilu(dominant, 1.0, 1.0, "basic", "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).perm_c


def _distances(links: sparse.csr_array, site: Integers) -> Floats:
    """Axes for a map that has no coordinates: each node's distance in links from a few sites that lie far apart."""
    placed = np.flatnonzero(site >= 0)
    if not len(placed):
        return np.empty((len(site), 0))
    at_site = sparse.csr_array((np.ones(len(placed)), (placed, site[placed])), (len(site), site.max() + 1))
    between = at_site.T @ links @ at_site
    count, piece = connected_components(between, directed=False)
    nearest, found = np.zeros(len(piece)), []
    for number in range(NUM_LANDMARKS + 1):
        landmarks = np.lexsort((nearest, piece))[np.bincount(piece, minlength=count).cumsum() - 1]
        distance = dijkstra(between, indices=landmarks, unweighted=True, min_only=True)
        nearest = np.minimum(nearest, distance) if number > 1 else distance
        # Each piece of the map has a stretch of the axis to itself.
        found.append(np.unique(piece * len(piece) + distance, return_inverse=True)[1])
    return np.where(site[:, None] < 0, -1, np.transpose(found[1:])[site])


@compiled
def _dissect(starts: Indices, linked: Indices, axes: IndexTable, nodes: Indices) -> None:
    """Reorder ``nodes``: cut them in two across the axis on which that is cheapest, put the cut last, and repeat."""
    size, num_axes = axes.shape
    part, side, moved = np.zeros(size, np.int32), np.zeros(size, np.int32), nodes.copy()
    lows, highs = axes.copy(), axes.copy()
    pending = [(0, size)]
    while pending:
        first, end = pending.pop()
        if end - first <= LEAF_NODES:
            continue
        # A node is in a cut at any level from its low to before its high.
        for at in range(first, end):
            node = nodes[at]
            for axis in range(num_axes):
                low, high = size, axes[node, axis]
                for link in range(starts[node], starts[node + 1]):
                    other = item(linked, link)
                    if part[other] == first and axes[other, axis] >= 0:
                        low, high = min(low, axes[other, axis]), max(high, axes[other, axis])
                lows[node, axis] = axes[node, axis] if axes[node, axis] >= 0 else low if high >= 0 else -1
                highs[node, axis] = high
        least, best_axis, best_level = np.inf, -1, 0
        for axis in range(num_axes):
            top, bottom = -1, size
            for at in range(first, end):
                top = max(top, highs[nodes[at], axis])
                bottom = min(bottom, lows[nodes[at], axis]) if lows[nodes[at], axis] >= 0 else bottom
            entering, leaving = np.zeros(max(top - bottom, 0) + 1), np.zeros(max(top - bottom, 0) + 1)
            for at in range(first, end):
                if lows[nodes[at], axis] >= 0:
                    entering[lows[nodes[at], axis] - bottom] += 1
                    leaving[highs[nodes[at], axis] - bottom] += 1
            before, after = 0.0, entering.sum()
            total = after
            for level in range(top - bottom):
                before, after = before + leaving[level], after - entering[level]
                cost = (end - first - before - after + 0.1) * total / (before * after)
                if before > 0 and after > 0 and cost < least:
                    least, best_axis, best_level = cost, axis, bottom + level
        if best_axis < 0:
            continue
        for at in range(first, end):
            low, high = lows[nodes[at], best_axis], highs[nodes[at], best_axis]
            side[nodes[at]] = 2 if low < 0 or low <= best_level < high else 0 if high <= best_level else 1
        for at in range(first, end):
            moved[at] = nodes[at]
        begin = filled = first
        for wanted in range(3):
            for at in range(first, end):
                if side[moved[at]] == wanted:
                    nodes[filled], part[moved[at]], filled = moved[at], begin if wanted < 2 else -1, filled + 1
            if wanted < 2:
                pending.append((begin, filled))
            begin = filled


@compiled
def _eliminate(
    starts: Indices, linked: Indices, nodes: Indices, most_entries: float, column_starts: Indices, rows: Indices
) -> tuple[Integers, Integers]:
    """Each column's place in a postorder of the elimination tree, and its length; no lengths if they pass the limit.

    A row's entries are the columns on the paths up the tree from those of the matrix (Liu, 1990). If there are
    ``column_starts``, they are written into ``rows``.
    """
    size = len(nodes)
    rank, parent, seen_in = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    counts = np.zeros(size, np.int64)
    for row in range(size):
        rank[nodes[row]], parent[row] = row, size
    for row in range(size):
        seen_in[row], counts[row] = row, 1
        if len(rows):
            rows[column_starts[row]] = row
        for link in range(starts[nodes[row]], starts[nodes[row] + 1]):
            column = rank[linked[link]]
            while column < row and seen_in[column] != row:
                if len(rows):
                    rows[column_starts[column] + counts[column]] = row
                seen_in[column], counts[column], parent[column] = row, counts[column] + 1, min(parent[column], row)
                column, most_entries = parent[column], most_entries - 1
        if most_entries < 0:
            return rank, counts[:0]
    below, free = np.zeros(size + 1, np.int64), np.zeros(size + 1, np.int64)
    for column in range(size):
        below[parent[column]] += below[column] + 1
    free[size] = size - 1
    for column in range(size - 1, -1, -1):
        rank[column], free[column] = free[parent[column]], free[parent[column]] - 1
        free[parent[column]] -= below[column] + 1
    return rank, counts
