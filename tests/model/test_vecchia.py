import numpy as np
from scipy.spatial.distance import cdist, pdist

from isopleth.model.vecchia import coarse_to_fine_order, earlier_neighbours

POINTS = np.random.default_rng(0).uniform(0, 100, (700, 3)) * [1, 1, 0]


def test_the_order_has_every_point_once_even_repeated_ones():
    order = coarse_to_fine_order(np.vstack([POINTS, POINTS[:5]]))
    assert sorted(order) == list(range(705))


def test_early_points_lie_far_apart():
    # Forty points of a square lattice would be 16 apart, and forty taken at random about 2.
    assert pdist(POINTS[coarse_to_fine_order(POINTS)[:40]]).min() > 6


def test_neighbours_are_the_nearest_earlier_points():
    distances = np.where(np.tri(700, k=-1), cdist(POINTS, POINTS), np.inf)
    expected = np.where(np.sort(distances)[:, :9] < np.inf, distances.argsort()[:, :9], -1)
    np.testing.assert_array_equal(earlier_neighbours(POINTS, 9), expected)
