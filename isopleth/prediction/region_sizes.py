"""The trials, exposure or standard error of each region, and its observed count, from the rows of the fit."""

from functools import cached_property

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.model.model import Model


class RegionSizes:
    def __init__(self, model: Model) -> None:
        self.dataset, self._are_errors = model.dataset, bool(model.spec.standard_error)
        self._num_regions = 0 if model.dataset.regions is None else len(model.dataset.regions.ids)

    @cached_property
    def _totals(self) -> Floats:
        """Each region's total trials or exposure; zero without rows, unless a raster gives its people."""
        dataset, rows = self.dataset, self.dataset.region >= 0
        of_rows = np.bincount(dataset.region[rows], dataset.size[rows], self._num_regions).astype(float)
        return dataset.support.region_sizes(of_rows)

    @cached_property
    def _errors(self) -> Floats:
        """Where sizes are standard errors: that of each region's weighted mean; zero without rows."""
        rows = self.dataset.region >= 0
        precision = np.bincount(self.dataset.region[rows], self.dataset.size[rows] ** -2.0, self._num_regions)
        return np.where(precision > 0, precision, np.inf) ** -0.5

    def at(self, region: Integers, time: Integers) -> Floats:
        """Each place's own trials, exposure or standard error: its region's, at its time.

        It is zero for a place that has none at any time, and NaN where only its own time lacks one that changes.
        """
        regions = self.dataset.regions
        if self.dataset.axis is None:
            return np.append(self._errors if self._are_errors else self._totals, 0.0)[region]
        if regions is None or regions.sizes_in_time is None:
            return np.append(np.where(self._totals > 0, np.nan, 0.0), 0.0)[region]
        own = at_time(regions.sizes_in_time, region, time)
        return np.where(region < 0, 0.0, np.where(np.isnan(own), self._constant[region], own))

    def latest(self, time: int) -> Floats:
        """Each region's total trials or exposure at a time, or else at the nearest time that has one; or zero."""
        regions = self.dataset.regions
        if regions is None or regions.sizes_in_time is None:
            dataset = self.dataset
            rows = (dataset.region >= 0) & (dataset.points.time == min(time, dataset.num_times - 1))
            return np.bincount(dataset.region[rows], dataset.size[rows], self._num_regions).astype(float)
        gaps = np.where(np.isnan(regions.sizes_in_time), np.inf, np.abs(np.arange(self.dataset.num_times) + 0.1 - time))
        return np.nan_to_num(regions.sizes_in_time[np.arange(self._num_regions), gaps.argmin(axis=1)])

    @cached_property
    def _constant(self) -> Floats:
        regions = self.dataset.regions
        assert regions is not None and regions.sizes_in_time is not None
        sizes = regions.sizes_in_time
        least, most = np.fmin.reduce(sizes, axis=1), np.fmax.reduce(sizes, axis=1)
        return np.where(np.isnan(least), 0.0, np.nan if (least < most).any() else least)

    def counts_at(self, region: Integers, time: Integers) -> tuple[Floats, Floats]:
        """The sums of the responses and of the sizes in each region's rows at a time; NaN if it has none."""
        return at_time(self._counts[0], region, time), at_time(self._counts[1], region, time)

    @cached_property
    def _counts(self) -> Floats:
        dataset, shape = self.dataset, (self._num_regions, self.dataset.num_times)
        rows = dataset.region >= 0
        cell = (dataset.region * shape[1] + dataset.points.time)[rows]
        sums = np.array([np.bincount(cell, x[rows], shape[0] * shape[1]) for x in (dataset.response, dataset.size)])
        return np.where(sums[1] > 0, sums, np.nan).reshape(2, *shape)


def at_time(table: Floats, region: Integers, time: Integers) -> Floats:
    """From a table by region and time; NaN outside it."""
    inside = (region >= 0) & (time < table.shape[1])
    found = np.full((len(region), *table.shape[2:]), np.nan)
    found[inside] = table[region[inside], time[inside]]
    return found
