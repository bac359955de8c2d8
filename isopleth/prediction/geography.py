"""Where places lie with respect to a fit's regions."""

from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset
from isopleth.inputs.covariates import TREND_AXES
from isopleth.inputs.outlines import locate


class Geography:
    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.ids = () if dataset.regions is None else dataset.regions.ids
        self.outlines: NDArray[np.object_] | None = None if dataset.regions is None else dataset.regions.outlines

    def regions_at(self, coordinates: Floats) -> Integers:
        """The region that holds each point, or -1. On a border it is the first of them."""
        placed = coordinates[~np.isnan(coordinates[:, 0])]
        if self.outlines is None or not len(placed):
            return np.full(len(coordinates), -1)
        (west, south), (east, north) = placed.min(axis=0), placed.max(axis=0)
        if max(-west, east) == 180:
            west, east = -180, 180
        near = np.sort(self.outline_tree.query(shapely.box(west, south, east, north)))
        return np.append(near, -1)[locate(self.outlines[near], coordinates)]

    def names(self, region: Integers) -> NDArray[np.object_]:
        """The IDs of regions; None for -1."""
        return self._names[region]

    @cached_property
    def _names(self) -> NDArray[np.object_]:
        return np.array([*self.ids, None], dtype=object)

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

    def covariates(self, given: Floats, coordinates: Floats, region: Integers) -> Floats:
        """Fill the gaps in covariate values: `lon` and `lat` from the coordinates, the rest from the regions."""
        values = given.copy()
        if not values.size:
            return values
        own = np.full(values.shape, np.nan)
        if self.dataset.regions is not None:
            own[region >= 0] = self.dataset.regions.covariate_values[region[region >= 0]]
        for column, axis, middle in self._trends:
            trend = coordinates[:, axis]
            if self.dataset.sites_are_regions:
                # A region that stands at its centroid keeps the value of its rows.
                stands = trend == self.region_coordinates[region, axis]
                trend = np.where(stands & ~np.isnan(own[:, column]), np.nan, trend)
            values[:, column] = np.where(np.isnan(values[:, column]), trend, values[:, column])
            # A trend in longitude runs on across 180°.
            values[:, column] -= 360 * np.round((values[:, column] - middle) / 360)
        return np.where(np.isnan(values), own, values)

    @cached_property
    def _trends(self) -> list[tuple[int, int, float]]:
        """For `lon` and `lat` as covariates: the column, the axis, and the middle of the data."""
        values = self.dataset.covariate_values
        return [
            (column, TREND_AXES[covariate.name], (values[:, column].min() + values[:, column].max()) / 2)
            for column, covariate in enumerate(self.dataset.covariates)
            if covariate.name in TREND_AXES and covariate.levels is None
        ]
