"""Where places lie with respect to a fit's regions and data."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Dataset
from isopleth.sphere import extent_km, to_cartesian

# A place is far once the nearest site is this share of the data's extent away.
FAR_SHARE = 0.5
# The reach of data at a single place.
LONE_SITE_KM = 1.0
COORDINATE_NAMES = ("lon", "lat")


def wrap(lon: Floats) -> Floats:
    """Longitudes from −180 to 180; those already there keep every digit."""
    return np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)


class Geography:
    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.ids = () if dataset.regions is None else dataset.regions.ids
        self.outlines: NDArray[np.object_] | None = None if dataset.regions is None else dataset.regions.outlines

    def regions_at(self, coordinates: Floats) -> Integers:
        """The region that holds each point, or -1. On a border it is the first of them."""
        found = np.full(len(coordinates), len(self.ids))
        if self.outlines is not None and len(coordinates):
            lon, lat = wrap(coordinates[:, 0]), coordinates[:, 1]
            points = shapely.points(lon, lat)
            if len(points) < 64:
                point, region = self.outline_tree.query(points, predicate="intersects")
            else:
                # The geometries that are asked about get indexed, which pays for many points.
                near = self.outline_tree.query(shapely.box(lon.min(), lat.min(), lon.max(), lat.max()))
                which, point = shapely.STRtree(points).query(self.outlines[near], predicate="intersects")
                region = near[which]
            np.minimum.at(found, point, region)
        return np.where(found < len(self.ids), found, -1)

    @cached_property
    def outline_tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.outlines)

    @cached_property
    def region_coordinates(self) -> Floats:
        """Where each region stands: its centroid or, without outlines, the one site of its rows; else NaN."""
        regions, dataset = self.dataset.regions, self.dataset
        if regions is not None and regions.centroids is not None:
            return regions.centroids
        found = np.full((len(self.ids), 2), np.nan)
        if not dataset.sites_are_regions:
            region, site = np.unique(np.stack([dataset.region, dataset.site])[:, dataset.region >= 0], axis=1)
            single = np.bincount(region, minlength=1)[region] == 1
            found[region[single]] = dataset.coordinates[site[single]]
        return found

    @cached_property
    def region_sizes(self) -> Floats:
        """Each region's total trials or exposure; zero without rows."""
        rows = self.dataset.region >= 0
        return np.bincount(self.dataset.region[rows], self.dataset.size[rows], len(self.ids)).astype(float)

    @cached_property
    def region_errors(self) -> Floats:
        """Where sizes are standard errors: that of each region's weighted mean; zero without rows."""
        rows = self.dataset.region >= 0
        precision = np.bincount(self.dataset.region[rows], self.dataset.size[rows] ** -2.0, len(self.ids))
        return np.where(precision > 0, precision, np.inf) ** -0.5

    @cached_property
    def reach_km(self) -> float:
        """How far from the nearest site a place can be before it is far from all data."""
        return FAR_SHARE * extent_km(self.dataset.coordinates) or LONE_SITE_KM

    def is_far(self, coordinates: Floats) -> Flags:
        distance = self._site_tree.query(to_cartesian(coordinates), distance_upper_bound=self.reach_km)[0]
        return np.isinf(distance)

    def covariates(self, given: Floats, coordinates: Floats, region: Integers) -> Floats:
        """Fill the gaps in covariate values: `lon` and `lat` from the coordinates, the rest from the regions."""
        values = given.copy()
        for column, covariate in enumerate(self.dataset.covariates):
            if covariate.name in COORDINATE_NAMES and self._trend_centres[column] is not None:
                own = coordinates[:, COORDINATE_NAMES.index(covariate.name)]
                values[:, column] = np.where(np.isnan(values[:, column]), own, values[:, column])
                if covariate.name == "lon":
                    # In the turn of the globe that the data's longitudes were given in.
                    values[:, column] -= 360 * np.round((values[:, column] - self._trend_centres[column]) / 360)
        if self.dataset.regions is not None and values.size:
            missing = np.isnan(values) & (region >= 0)[:, None]
            values[missing] = self.dataset.regions.covariate_values[region][missing]
        return values

    @cached_property
    def _trend_centres(self) -> list[float | None]:
        """The middle of each covariate that could be in degrees."""
        values = self.dataset.covariate_values
        return [
            (column.min() + column.max()) / 2 if covariate.levels is None and np.abs(column).max() <= 360 else None
            for covariate, column in zip(self.dataset.covariates, values.T, strict=True)
        ]

    @cached_property
    def _site_tree(self) -> KDTree:
        return KDTree(to_cartesian(self.dataset.coordinates))
