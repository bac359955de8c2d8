"""An order of sites, and each one's nearest earlier sites."""

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers


def earlier_neighbours(points: Floats, count: int) -> tuple[Integers, Integers]:
    """A random order, and in it each site's ``count`` nearest earlier sites, padded with -1."""
    order = np.random.default_rng(0).permutation(len(points))
    neighbours = np.full((len(points), count), -1)
    start = 0
    while start < len(points):
        end = min(len(points), max(3 * count, start + min(start // 4, 20_000)))
        found = KDTree(points[order[:end]]).query(points[order[start:end]], k=3 * count)[1]
        is_earlier = found < np.arange(start, end)[:, None]
        first = np.argsort(~is_earlier, axis=1, kind="stable")[:, :count]
        neighbours[start:end] = np.take_along_axis(np.where(is_earlier, found, -1), first, axis=1)
        start = end
    return order, neighbours
