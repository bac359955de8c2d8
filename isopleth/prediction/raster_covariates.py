"""A fit's raster covariates at any places."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset
from isopleth.errors import pointer
from isopleth.rasters.covariates import bands_at, coded
from isopleth.rasters.coverage import typical_values
from isopleth.rasters.raster import NO_BAND, Raster


class RasterCovariates:
    """Reads the rasters that a dataset has open.

    Attributes:
        by_column: The raster of each covariate that has one.
    """

    def __init__(self, dataset: Dataset, takes_new_levels: Collection[int] = ()) -> None:
        self._dataset, self._takes_new_levels = dataset, takes_new_levels
        named = enumerate(covariate.name for covariate in dataset.covariates)
        self.by_column: dict[int, Raster] = {at: dataset.rasters[x] for at, x in named if x in dataset.rasters}

    def at(self, column: int, coordinates: Floats, time: Integers) -> Floats:
        """One covariate under WGS84 places, coded as in the dataset; NaN where it has no data, or no band."""
        values = self.by_column[column].at(coordinates, self.bands(column, time))
        values = coded(values, self._dataset.covariates[column], column in self._takes_new_levels)
        return self._dataset.support.filled(values, column, coordinates)

    def of_regions(self, column: int, region: Integers, time: Integers) -> Floats:
        """The same over whole regions. The fit has stored those of its own times, so this is for forecasts."""
        regions, covariate = self._dataset.regions, self._dataset.covariates[column]
        assert regions is not None and regions.outlines is not None
        (asked, which), band = np.unique(region, return_inverse=True), self.bands(column, time)
        bands = np.unique(band[band != NO_BAND])
        if not len(bands):
            return np.full(len(region), np.nan)
        found = typical_values(regions.outlines[asked], self.by_column[column], bands.tolist(), bool(covariate.levels))
        return coded(np.where(band == NO_BAND, np.nan, found[which, np.searchsorted(bands, band)]), covariate)

    def bands(self, column: int, time: Integers) -> Integers:
        return bands_at(self._steps[column], time)

    @cached_property
    def _steps(self) -> dict[int, dict[int, int] | None]:
        axis, covariates = self._dataset.axis, self._dataset.covariates
        return {
            column: raster.bands_by_step(axis, pointer("model", "rasters", covariates[column].name))
            for column, raster in self.by_column.items()
        }
