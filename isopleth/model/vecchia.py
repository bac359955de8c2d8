"""The order and the neighbours of the Vecchia approximation, in which each site depends on a few earlier ones."""

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers

_CELL_KEYS = np.array([1, 2_000_003, 4_000_000_000_039, 7_000_000_000_000_021])


def coarse_to_fine_order(points: Floats) -> Integers:
    """Close to the max-min order, in which each point is the farthest from all before it (Guinness, 2018).

    Each level takes points that are still far from those chosen, at most one from each cell of a shrinking lattice.
    """
    chosen = [np.linalg.norm(points - points.mean(axis=0), axis=1).argmin(keepdims=True)]
    remaining = np.delete(np.arange(len(points)), chosen[0])
    gaps = np.linalg.norm(points[remaining] - points[chosen[0]], axis=1)
    while len(remaining) and (widest := gaps.max()) > 1e-9:
        spacing = widest / 1.5
        far = np.flatnonzero(gaps > spacing)
        far = far[np.argsort(-gaps[far], kind="stable")]
        cells = np.floor((points[remaining[far]] - points[chosen[0]]) / spacing).astype(np.int64)
        # Two cells with one key would only put a point off to the next level.
        picked = far[np.sort(np.unique(cells @ _CELL_KEYS[: cells.shape[1]], return_index=True)[1])]
        crowded = KDTree(points[remaining[picked]]).query_pairs(0.7 * spacing, output_type="ndarray")
        picked = np.delete(picked, crowded[:, 1])
        # Within a level, a tree's order keeps neighbours close in memory.
        picked = picked[KDTree(points[remaining[picked]]).indices]
        chosen.append(remaining[picked])
        remaining, gaps = np.delete(remaining, picked), np.delete(gaps, picked)
        gaps = np.minimum(gaps, KDTree(points[chosen[-1]]).query(points[remaining], distance_upper_bound=widest)[0])
    return np.concatenate([*chosen, remaining])


def earlier_neighbours(points: Floats, count: int) -> Integers:
    """For each of the ordered ``points``, the ``count`` nearest before it, nearest first; −1 where there are fewer."""
    found = np.full((len(points), count), -1)
    start = 1
    while start < len(points):
        end = min(max(start + start // 3, start + 1, count + 1), len(points))
        tree, pending, asked = KDTree(points[:end]), np.arange(start, end), count + count // 2 + 1
        while len(pending):
            near = tree.query(points[pending], k=np.arange(1, min(asked, end) + 1))[1]
            is_earlier = near < pending[:, None]
            rank = is_earlier.cumsum(axis=1)
            rows, columns = np.nonzero(is_earlier & (rank <= count))
            found[pending[rows], rank[rows, columns] - 1] = near[rows, columns]
            pending, asked = pending[rank[:, -1] < np.minimum(count, pending)], 2 * asked
        start = end
    return found
