"""Where places lie with respect to a fit's regions, and what they take from those, from their time and from rasters."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.expressions import TREND_AXES
from isopleth.geometry.polygons import locate
from isopleth.model.model import Model
from isopleth.model.reads import Reads
from isopleth.prediction.raster_covariates import RasterCovariates
from isopleth.prediction.region_sizes import at_time


class Geography:
    def __init__(self, model: Model) -> None:
        self.dataset = dataset = model.dataset
        self._model = model
        self.ids = () if dataset.regions is None else dataset.regions.ids
        self.outlines: NDArray[np.object_] | None = None if dataset.regions is None else dataset.regions.outlines
        self._takes_new_levels = Reads(model).takes_new_levels
        self.rasters = RasterCovariates(dataset, np.flatnonzero(self._takes_new_levels).tolist())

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

    @cached_property
    def has_groups_by_region(self) -> bool:
        """Whether a coordinate has to be looked up among the regions for its level of a grouped effect."""
        regions, columns = self.dataset.regions, self._takes_new_levels.copy()
        columns[list(self.rasters.by_column)] = False
        if regions is None or self.outlines is None:
            return False
        # Any column is constant in a region with one row, so all regions with rows must have a level.
        of_rows = regions.covariate_values[self.dataset.region[self.dataset.region >= 0]]
        return bool(len(of_rows) and (columns & ~np.isnan(of_rows).any(axis=0)).any())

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
        if dataset.site_coordinates is not None:
            region, site = np.unique(np.stack([dataset.region, dataset.site])[:, dataset.region >= 0], axis=1)
            single = np.bincount(region, minlength=1)[region] == 1
            found[region[single]] = dataset.coordinates[site[single]]
        return found

    def points(
        self,
        coordinates: Floats,
        region: Integers,
        given: Floats,
        time: Integers | int = 0,
        since: int | None = None,
        *,
        are_regions: Flags | bool = False,
        raster_columns: Collection[int] | None = None,
    ) -> Points:
        """Places of size 1 whose missing covariates (NaN; one row will do for all) are filled in where they can be.

        Those that ``are_regions`` take a raster's value over their region, and others the cell under them. Of the
        rasters, only ``raster_columns`` are read, if it is given.
        """
        given, time = np.broadcast_to(given, (len(region), len(self.dataset.covariates))), np.zeros_like(region) + time
        values = self._covariates(given, coordinates, region, time)
        for column, raster in self.rasters.by_column.items():
            wanted = np.isnan(given[:, column]) & (raster_columns is None or column in raster_columns)
            under = wanted & ~np.asarray(are_regions)
            values[under, column] = self.rasters.at(column, coordinates[under], time[under])
            unstored = wanted & are_regions & np.isnan(values[:, column]) & (region >= 0)
            if raster.facts.times and self.outlines is not None and unstored.any():
                values[unstored, column] = self.rasters.of_regions(column, region[unstored], time[unstored])
        wholes = self.dataset.support.wholes((region >= 0) & are_regions)
        points = Points(coordinates, region, values, np.ones(len(region)), time, are_regions=wholes)
        if since is None:
            return points
        if (regions := self.dataset.regions) is not None and regions.covariates_in_time is not None:
            # What a forecast is given belongs to its own time, where the region has a value for the earlier one.
            then = at_time(regions.covariates_in_time, region, np.full(len(region), since))
            is_forecast = (time >= self.dataset.num_times)[:, None]
            given = np.where(is_forecast & self._changes_with_time & ~np.isnan(then), np.nan, given)
        earlier = self.points(coordinates, region, given, since, are_regions=are_regions, raster_columns=raster_columns)
        return replace(points, earlier=earlier)

    @cached_property
    def _changes_with_time(self) -> Flags:
        """Which covariates have one value in each region at each time, and not the same at all times."""
        dataset, regions, rows = self.dataset, self.dataset.regions, self.dataset.region >= 0
        assert regions is not None and regions.covariates_in_time is not None
        at_their_times = at_time(regions.covariates_in_time, dataset.region[rows], dataset.points.time[rows])
        is_constant = ~np.isnan(regions.covariate_values[dataset.region[rows]]).any(axis=0)
        return np.asarray(~np.isnan(at_their_times).any(axis=0) & ~is_constant)

    def region_points(
        self, region: Integers, given: Floats | None = None, time: Integers | int = 0, since: int | None = None
    ) -> Points:
        given = np.array(np.nan) if given is None else given
        return self.points(self.region_coordinates[region], region, given, time, since, are_regions=True)

    def _covariates(self, given: Floats, coordinates: Floats, region: Integers, time: Integers) -> Floats:
        """`lon` and `lat` come from the coordinates, the time's column from the time, and the rest from the regions."""
        values, regions, axis_in_time = given.copy(), self.dataset.regions, self.dataset.axis
        if not values.size:
            return values
        own = np.full(values.shape, np.nan)
        if regions is not None:
            own[region >= 0] = regions.covariate_values[region[region >= 0]]
            if regions.covariates_in_time is not None:
                own = np.where(np.isnan(own), at_time(regions.covariates_in_time, region, time), own)
        for column, covariate in enumerate(self.dataset.covariates):
            if axis_in_time is not None and covariate.name == self._model.spec.time:
                own[:, column], values[:, column] = np.nan, self._time_as_covariate(column, time)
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

    def _time_as_covariate(self, column: int, time: Integers) -> Floats:
        axis, levels = self.dataset.axis, self.dataset.covariates[column].levels
        assert axis is not None
        if levels is None:
            return axis.values(time).astype(float)
        steps, position = np.unique(time, return_inverse=True)
        unseen = len(levels) + steps + (0.0 if self._takes_new_levels[column] else np.nan)
        labels = zip(map(str, axis.labels(steps)), unseen, strict=True)
        return np.array([levels.index(label) if label in levels else code for label, code in labels])[position]

    @cached_property
    def ranges(self) -> list[tuple[int, float, float]]:
        """For each numeric covariate that a place has to give: its column, and its least and greatest in the rows."""
        values, derived = self.dataset.seen_values, (*TREND_AXES, self._model.spec.time)
        return [
            (column, float(values[:, column].min()), float(values[:, column].max()))
            for column, covariate in enumerate(self.dataset.covariates)
            if covariate.levels is None and covariate.name not in derived
        ]

    @cached_property
    def _trends(self) -> list[tuple[int, int, float]]:
        """For `lon` and `lat` as covariates: the column, the axis, and the middle of the data."""
        values = self.dataset.covariate_values
        return [
            (column, TREND_AXES[covariate.name], (values[:, column].min() + values[:, column].max()) / 2)
            for column, covariate in enumerate(self.dataset.covariates)
            if covariate.name in TREND_AXES and covariate.levels is None
        ]
