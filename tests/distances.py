"""Distances between all pairs of places, from which dense references build their covariances."""

from scipy.spatial.distance import cdist

from isopleth.geometry.sphere import to_cartesian


def chord_distances(first, second):
    """The chord in km from each of ``first`` to each of ``second``, both in degrees."""
    return cdist(to_cartesian(first), to_cartesian(second))
