"""The sites of terms at points."""

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset
from isopleth.geometry.sphere import to_cartesian

# A place within a centimetre of a site is that site.
SAME_PLACE_KM = 1e-5


class SiteFinder:
    def __init__(self, dataset: Dataset) -> None:
        self._sites = dataset.coordinates
        self._tree = KDTree(to_cartesian(self._sites))

    def __call__(self, coordinates: Floats) -> Integers:
        """The site at each place, or -1."""
        distance, site = self._tree.query(to_cartesian(coordinates))
        return np.where(distance <= SAME_PLACE_KM, site, -1)


def coordinate_labels(coordinates: Floats) -> list[str]:
    return [f"{lon} {lat}" for lon, lat in coordinates.tolist()]
