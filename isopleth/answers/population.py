"""The people of some areas, from a raster, as the weighted places of each."""

import numpy as np
from numpy.typing import NDArray

from isopleth.answers.asking import Asking
from isopleth.answers.members import Members, surface_areas
from isopleth.arrays import Floats, Integers
from isopleth.errors import invalid
from isopleth.rasters.coverage import (
    MOST_CELLS,
    check_population,
    populated_cells,
    population_warnings,
    uncovered_warnings,
)
from isopleth.rasters.raster import Raster
from isopleth.support import CellSupport
from isopleth.text.phrases import listed

# A piece of a region that has this share of its area is all of it, but for rounding.
WHOLE_SHARE = 1 - 1e-6


def band_of(asking: Asking, population: Raster, time: int) -> int:
    """The band that holds the people at a time. A raster that cannot be of people is refused."""
    check_population(population, "/population")
    axis = asking.predictor.dataset.axis
    steps = population.bands_by_step(axis, "/population")
    if steps is None or axis is None:
        return 1
    if time not in steps:
        has = listed(population.facts.times)
        raise invalid("/population", f"The population has no band for {axis.label(time)}. Its times are {has}.")
    return steps[time]


class People:
    """Those of some shapes, each of which is part of an ``area`` and lies in one ``region``, or -1 if that is unknown.

    ``fitted`` are the cells that the fit's support made of this very raster.

    Attributes:
        merged: The most cells along a side that one place has stood for.
        warnings: Of the bands that have been read.
    """

    def __init__(
        self,
        asking: Asking,
        raster: Raster,
        shapes: NDArray[np.object_],
        area: Integers,
        region: Integers,
        fitted: CellSupport | None = None,
    ) -> None:
        self._fitted = fitted
        # Every cell is predicted at each time.
        self._most_cells = min(MOST_CELLS, max(asking.limits.max_places // (2 * len(asking.map_times)), 1))
        self._asking, self._raster, self._shapes, self._area, self._region = asking, raster, shapes, area, region
        self._last: tuple[int, Members] | None = None
        self.merged, self.warnings = 1, population_warnings(raster, "/population")

    def members(self, time: int, *, by_region: bool) -> Members:
        """A member a cell; or ``by_region``, where the value is the same throughout each shape, a member a shape."""
        band = band_of(self._asking, self._raster, time)
        if self._last is None:
            self.warnings += uncovered_warnings(self._shapes, self._raster, band)
        if self._last is None or self._last[0] != band:
            self._last = band, self._read(band, by_region)
        return self._last[1]

    def _read(self, band: int, by_region: bool) -> Members:
        shape, coordinates, people, merged = populated_cells(self._shapes, self._raster, band, self._most_cells)
        if by_region:
            people = np.bincount(shape, people, len(self._shapes)).astype(float)
            shape = np.flatnonzero(people)
            coordinates, people = (
                self._asking.predictor.geography.region_coordinates[self._region[shape]],
                people[shape],
            )
        else:
            self.merged = max(self.merged, merged)
            if self._fitted is not None:
                shape, coordinates, people = self._as_fitted(self._fitted, shape, coordinates, people)
        return Members(self._area[shape], coordinates, self._region[shape], people)

    def _as_fitted(
        self, cells: CellSupport, shape: Integers, coordinates: Floats, people: Floats
    ) -> tuple[Integers, Floats, Floats]:
        """Whole regions take the fit's cells. Blocks that were drawn anew would not add up to the fitted count."""
        outlines, totals = self._asking.predictor.geography.outlines, np.bincount(shape, people, len(self._shapes))
        assert outlines is not None
        is_whole = surface_areas(self._shapes) >= WHOLE_SHARE * surface_areas(outlines)[self._region]
        whole = np.flatnonzero(is_whole & (totals > 0))
        counts, rest = np.bincount(cells.region)[self._region[whole]], ~is_whole[shape]
        if not len(whole) or counts.sum() + rest.sum() > self._asking.limits.max_places:
            return shape, coordinates, people
        rows, owner = np.concatenate([cells.rows_of(one) for one in self._region[whole]]), np.repeat(whole, counts)
        return (
            np.append(shape[rest], owner),
            np.vstack([coordinates[rest], cells.coordinates[rows]]),
            np.append(people[rest], totals[owner] * cells.share[rows]),
        )
