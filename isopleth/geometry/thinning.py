"""Thinning a crowd of points."""

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers


def spaced_out(points: Floats, distance: float) -> Integers:
    """Each point in turn is kept unless it lies within ``distance`` of one that has been."""
    tree, is_covered, kept = KDTree(points), np.zeros(len(points), dtype=bool), []
    for point in range(len(points)):
        if not is_covered[point]:
            kept.append(point)
            is_covered[tree.query_ball_point(points[point], distance)] = True
    return np.array(kept)
