"""What a row is an observation of: the linear predictor at one place, or a weighted sum over cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Flags, Floats, Integers
from isopleth.geometry.sphere import to_cartesian


@dataclass(frozen=True)
class Support:
    """A point: each row reads the predictor at its own place, for which a region may stand. Others subclass this.

    Attributes:
        is_linear: Whether a row's predictor is linear in the coefficients and the effects.
        counts_people: Whether it gives each row its people, so that the response is a rate a person.
    """

    is_linear: ClassVar[bool] = True
    counts_people: ClassVar[bool] = False

    def wholes(self, are_regions: Flags) -> Flags | None:
        """Which of some places are sums over their regions; None if a region is the point that it stands at."""
        return None

    def seen_values(self, of_rows: Floats, region: Integers) -> Floats:
        """The covariates wherever rows with these of their own, in these regions, read the predictor."""
        return of_rows

    def seen_coordinates(self, of_sites: Floats, region: Integers) -> Floats:
        """The coordinates of those places."""
        return of_sites

    def region_sizes(self, of_rows: Floats) -> Floats:
        """Each region's trials or exposure, given their totals over its rows."""
        return of_rows

    def filled(self, values: Floats, column: int, coordinates: Floats) -> Floats:
        """A raster covariate's values at some places, with any gaps filled as they were for the fit."""
        return values

    def cells_of(self, population: object) -> CellSupport | None:
        """The cells that it made of a request's raster of people, if it did. A request that names none has its own."""
        return None

    def remarks(self) -> Iterator[str]:
        """Whole sentences for the report's methods."""
        yield from ()


@dataclass(frozen=True)
class CellSupport(Support):
    """A row's mean is its region's people × Σ share · exp(predictor) over the region's populated cells.

    The cells are in the order of the regions, and every region has at least one.

    Attributes:
        population: The ID of the raster that they were read from.
        share: Of the region's people.
        people: A value a region, which is also its row's `size`.
        covariate_values: Coded as in the dataset, with the gaps of rasters filled.
        reach_km: How far a place can be from the coordinates of its cell.
    """

    is_linear = False
    counts_people = True

    population: str
    region: Integers
    coordinates: Floats
    share: Floats
    people: Floats
    covariate_values: Floats
    reach_km: float

    def rows_of(self, region: int) -> Integers:
        return np.arange(*self.region.searchsorted([region, region + 1]))

    def wholes(self, are_regions: Flags) -> Flags:
        return are_regions

    def seen_values(self, of_rows: Floats, region: Integers) -> Floats:
        return self.covariate_values[np.isin(self.region, region)]

    def seen_coordinates(self, of_sites: Floats, region: Integers) -> Floats:
        return self.coordinates[np.isin(self.region, region)]

    def region_sizes(self, of_rows: Floats) -> Floats:
        return self.people

    def filled(self, values: Floats, column: int, coordinates: Floats) -> Floats:
        gaps, values = np.isnan(values) & ~np.isnan(coordinates[:, 0]), values.copy()
        cell = self._tree.query(to_cartesian(coordinates[gaps]), distance_upper_bound=float(self.reach_km))[1]
        values[gaps] = np.append(self.covariate_values[:, column], np.nan)[cell]
        return values

    def cells_of(self, population: object) -> CellSupport | None:
        return self if population in (None, self.population) else None

    def remarks(self) -> Iterator[str]:
        yield (
            "The counts were disaggregated: a region's expected count was the sum, over its share of "
            f"{len(self.region):,} populated cells, of their people times their rate."
        )

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(to_cartesian(self.coordinates))
