"""The sites of terms at points."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Array, Floats, Integers
from isopleth.dataset import Points
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.terms.base import Term

# A place within a centimetre of a site is that site.
SAME_PLACE_KM = 1e-5


class PointTerm(Term):
    """A term whose sites are the distinct points of the dataset."""

    reads_coordinates = True

    def sites(self, points: Points) -> Integers:
        site = self._site_at(points.coordinates)
        return np.where(site < 0, self.num_sites, site)

    def row_keys(self) -> Array:
        # This saves a search for each row.
        return super().row_keys() if self.varies_in_time else self.dataset.site

    def site_labels(self) -> list[str]:
        return coordinate_labels(self.dataset.coordinates)

    def _site_at(self, coordinates: Floats) -> Integers:
        """The dataset's site at each place, or -1."""
        distance, site = self._tree.query(to_cartesian(coordinates))
        return np.where(distance <= max(self.dataset.cutoff_km or 0, SAME_PLACE_KM), site, -1)

    def _cartesian(self, coordinates: Floats) -> Floats:
        """Where the term reads each place, in km. Under a cutoff that is at its site, as it was for the rows."""
        points = to_cartesian(coordinates)
        if self.dataset.cutoff_km is None:
            return points
        site = self._site_at(coordinates)
        return np.where(site[:, None] < 0, points, self._tree.data[site])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(to_cartesian(self.dataset.coordinates))


def coordinate_labels(coordinates: Floats) -> list[str]:
    return [f"{lon} {lat}" for lon, lat in coordinates.tolist()]
