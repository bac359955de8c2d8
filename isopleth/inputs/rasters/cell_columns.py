"""The rasters of a disaggregated fit: its population by cell, and each covariate under those cells."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from isopleth.arrays import Flags, Floats, sums_by
from isopleth.dataset import Dataset, Regions
from isopleth.errors import invalid, pointer
from isopleth.expressions import TREND_AXES, Covariate
from isopleth.geometry.polygons import inner_points
from isopleth.geometry.sphere import KM_A_DEGREE, to_cartesian
from isopleth.inputs.covariates import CovariateColumn
from isopleth.inputs.placement import Placement
from isopleth.inputs.rasters.columns import RasterColumns
from isopleth.inputs.table import Table
from isopleth.rasters.covariates import coded, level_name
from isopleth.rasters.coverage import (
    MOST_CELLS,
    check_population,
    populated_cells,
    population_warnings,
    uncovered_warnings,
)
from isopleth.rasters.raster import Raster
from isopleth.support import CellSupport
from isopleth.text.phrases import counted, quoted
from schemas.model import ModelSpec

POPULATION = "/model/disaggregate/population"
# A step of the sampler costs the square of the regions times the knots.
MOST_REGIONS = 1_000


class CellColumns(RasterColumns):
    """A row's value of a raster is the mean over its region's people, or the category that most of them live in."""

    def __init__(
        self, rasters: Mapping[str, Raster], table: Table, model: ModelSpec, placed: Placement, population: Raster
    ) -> None:
        super().__init__(rasters, table, model, placed, None)
        if (outlines := self._outlines) is None:
            raise invalid("/regions", "Disaggregation needs the polygons of the regions.")
        if len(outlines) > MOST_REGIONS:
            detail = f"Disaggregation takes up to {MOST_REGIONS:,} regions, and there are {len(outlines):,}."
            raise invalid("/regions", f"{detail} Fit parts of the map apart.")
        check_population(population, POPULATION)
        population.bands_by_step(None, POPULATION)
        region, coordinates, people, merged = populated_cells(outlines, population, most=MOST_CELLS)
        if not len(region):
            raise invalid(POPULATION, "The population raster has nobody in any region.")
        self._people = sums_by(region, people, len(outlines))
        # A region where nobody lives is still predicted, at one point.
        empty = np.flatnonzero(self._people == 0)
        order = np.argsort(np.append(region, empty), kind="stable")
        self._region = np.append(region, empty)[order]
        self._coordinates = np.vstack([coordinates, inner_points(outlines[empty]).reshape(-1, 2)])[order]
        self._share = np.append(people / self._people[region], np.ones(len(empty)))[order]
        self._reach_km = 1.5 * (merged - 0.5) * population.georeference.step * KM_A_DEGREE
        self._in_cells: dict[str, CovariateColumn] = {}
        table.reading.warnings += [
            *population_warnings(population, POPULATION),
            *uncovered_warnings(outlines, population),
        ]
        consequence = "where nobody is counted. If people live there, the region's rates are too high"
        self._warn_of_edge(np.arange(len(outlines)), population, "the population raster", consequence)

    def sizes(self, response: Floats, used: Flags) -> tuple[Floats, Flags]:
        """The people of each row's region, and the rows that can be used."""
        table, region = self._table, self._placed.region
        table.refuse(used & (region < 0), None, "Disaggregation needs each row's 'region'.")
        repeats = used & (np.bincount(region[used], minlength=len(self._people))[region] > 1)
        table.refuse(repeats, None, "The region has several rows, and disaggregation takes one. Add up its counts.")
        size = self._people[region]
        empty = used & (size == 0)
        table.refuse(empty & (response > 0), None, "The region has cases, and nobody in the population raster.")
        if empty.any():
            table.enter("skipped", "Nobody lives in the row's region.", empty)
            table.reading.warn("zero_size", f"Left out, as nobody lives in the region: {table.name_rows(empty)}.")
        return size, used & ~empty

    def read(self, name: str, is_categorical: bool, used: Flags) -> CovariateColumn:
        raster, where = self._rasters[name], pointer("model", "rasters", name)
        raster.bands_by_step(None, where)
        values = raster.at(self._coordinates)
        if (lacking := np.isnan(values)).all():
            raise invalid(where, f"The raster {quoted(name)} has no data in any populated cell.")
        if lacking.any():
            places = to_cartesian(self._coordinates)
            gaps, nearest = KDTree(places[~lacking]).query(places[lacking])
            values[lacking] = values[~lacking][nearest]
            people = self._share * self._people[self._region]
            self._table.reading.warn(
                "cells_filled",
                f"The raster {quoted(name)} has no data in {counted(int(lacking.sum()), 'populated cell')}, with "
                f"{people[lacking].sum() / people.sum():.2%} of the people. Each takes the value of the nearest cell "
                f"that has one, up to {gaps.max():,.3g} km away.",
            )
        self._warn_of_reading(name, is_categorical)
        covariate = Covariate(name, tuple(map(level_name, np.unique(values).tolist())) if is_categorical else None)
        self._table.reading.limits.check("max_levels", len(covariate.levels or ()), f"levels of {quoted(name)}")
        self._in_cells[name] = CovariateColumn(covariate, coded(values, covariate))
        return CovariateColumn(covariate, np.append(self._of_people(self._in_cells[name]), np.nan)[self._placed.region])

    def of_regions(self, regions: Regions | None, covariates: list[Covariate]) -> Regions | None:
        return regions

    def as_support(self, dataset: Dataset) -> Dataset:
        """The dataset over these cells, with every level that any has. A row's covariates become its region's."""
        regions = dataset.regions
        assert regions is not None and self._model.disaggregate is not None
        covariates, own = list(dataset.covariates), regions.covariate_values.copy()
        # A row that was left out may differ from its region's one row that is used.
        is_stated = [not (one.name in TREND_AXES and one.levels is None) for one in covariates]
        own[dataset.region] = np.where(is_stated, dataset.covariate_values, own[dataset.region])
        in_cells = own[self._region]
        for at, covariate in enumerate(dataset.covariates):
            if (column := self._in_cells.get(covariate.name)) is not None:
                covariates[at], in_cells[:, at], own[:, at] = *column, self._of_people(column)
            elif covariate.name in TREND_AXES and covariate.levels is None:
                in_cells[:, at] = self._coordinates[:, TREND_AXES[covariate.name]]
        cells = CellSupport(
            population=self._model.disaggregate.population,
            region=self._region,
            coordinates=self._coordinates,
            share=self._share,
            people=self._people,
            covariate_values=in_cells,
            reach_km=self._reach_km,
        )
        dataset = replace(
            dataset,
            covariates=tuple(covariates),
            covariate_values=own[dataset.region],
            regions=replace(regions, covariate_values=own),
            support=cells,
        )
        for regressor in dataset.regression:
            known = in_cells[~np.isnan(in_cells[:, regressor.columns]).any(axis=1)]
            if count := int((~np.isfinite(regressor.design(dataset.covariates, known))).any(axis=1).sum()):
                detail = f"{quoted(regressor.name)} has no value in {counted(count, 'populated cell')}."
                raise invalid("/model/covariates", f"{detail} A logarithm needs values above 0, and a root 0 or more.")
        return dataset

    def _of_people(self, column: CovariateColumn) -> Floats:
        if column.covariate.levels is None:
            return sums_by(self._region, self._share * column.values, len(self._people))
        shares = np.zeros((len(self._people), len(column.covariate.levels)))
        np.add.at(shares, (self._region, column.values.astype(int)), self._share)
        return shares.argmax(axis=1).astype(float)
