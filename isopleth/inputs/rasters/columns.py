"""Rasters as the covariates of a new fit: their values under its rows, and over its regions."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Regions, region_labels
from isopleth.errors import invalid, pointer
from isopleth.expressions import TREND_AXES, Covariate, parse
from isopleth.inputs.covariates import CovariateColumn
from isopleth.inputs.placement import Needs, Placement
from isopleth.inputs.table import Table
from isopleth.inputs.times import RowTimes
from isopleth.rasters.covariates import bands_at, coded, level_name
from isopleth.rasters.coverage import beyond_edge_warnings, typical_values
from isopleth.rasters.raster import NO_BAND, Raster
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy
from schemas.model import ModelSpec


def with_raster_covariates(model: ModelSpec, names: Collection[str]) -> ModelSpec:
    """A raster that no covariate or term reads joins the covariates as it is."""
    inputs = [*model.covariates, *(name for term in model.all_terms.values() for name in (term.over, term.by) if name)]
    read = {column for name in inputs for column, _ in parse(name, names.__contains__)}
    return model.model_copy(update={"covariates": [*model.covariates, *(x for x in names if x not in read)]})


class RasterColumns:
    """``rasters`` are by the name of their covariate."""

    def __init__(
        self, rasters: Mapping[str, Raster], table: Table, model: ModelSpec, placed: Placement, times: RowTimes | None
    ) -> None:
        self._rasters, self._table, self._model, self._placed, self._times = rasters, table, model, placed, times
        self._outlines = placed.map.outlines.degrees if placed.map and placed.map.outlines is not None else None
        self._by_region: dict[str, Floats] = {}
        own = (model.response, model.trials, model.exposure, model.standard_error, model.time, *TREND_AXES)
        for name in rasters.keys() & own:
            raise invalid(_where(name), f"{quoted(name)} has another meaning in this model. Rename the raster.")

    def __contains__(self, name: str) -> bool:
        return name in self._rasters

    def read(self, name: str, is_categorical: bool, used: Flags) -> CovariateColumn:
        table, raster, placed = self._table, self._rasters[name], self._placed
        steps = raster.bands_by_step(self._times and self._times.axis, _where(name))
        time = np.zeros(table.num_rows, dtype=np.int64) if self._times is None else self._times.step
        band, is_region = bands_at(steps, time), self._stands_for_region()
        if np.isnan(placed.coordinates[used]).all():
            raise invalid(_where(name), "A raster needs rows with 'lon' and 'lat', or the polygons of their 'regions'.")
        values = raster.at(placed.coordinates, np.where(is_region, NO_BAND, band))
        if self._outlines is not None:
            bands = bands_at(steps, np.arange(1 if steps is None or self._times is None else self._times.axis.length))
            self._by_region[name] = own = np.full((len(self._outlines), len(bands)), np.nan)
            own[:, bands > 0] = typical_values(self._outlines, raster, bands[bands > 0].tolist(), is_categorical)
            values[is_region] = own[placed.region[is_region], time[is_region] * (steps is not None)]
            seen, consequence = placed.region[is_region & used], "and is left out of the region's value"
            self._warn_of_edge(np.unique(seen), raster, f"the raster {quoted(name)}", consequence)
        self._check(name, used, values, band)
        if steps is not None and self._times is not None and self._times.axis.has_dates:
            self._warn_of_finer_times(name, set(steps.values()))
        self._warn_of_reading(name, is_categorical)
        if not is_categorical:
            return CovariateColumn(Covariate(name), values)
        kinds = np.unique(values[~np.isnan(values)])
        covariate = Covariate(name, tuple(map(level_name, kinds.tolist())))
        return CovariateColumn(covariate, coded(values, covariate))

    def of_regions(self, regions: Regions | None, covariates: list[Covariate]) -> Regions | None:
        """With each region's value from its whole area, whatever its rows have."""
        if regions is None or not self._rasters:
            return regions
        values, in_time = regions.covariate_values.copy(), regions.covariates_in_time
        in_time = None if in_time is None else in_time.copy()
        for column, covariate in enumerate(covariates):
            if (raw := self._by_region.get(covariate.name)) is not None:
                own = coded(raw, covariate)
                values[:, column] = np.nan if self._rasters[covariate.name].facts.times else own[:, 0]
                if in_time is not None:
                    in_time[:, :, column] = own
        return replace(regions, covariate_values=values, covariates_in_time=in_time)

    def _stands_for_region(self) -> Flags:
        """Rows without a point of their own; and in an areal model, all rows if no region has two points."""
        placed, inside = self._placed, (self._placed.region >= 0) & (self._outlines is not None)
        if not Needs.of(self._model).coordinates:
            places = np.unique(np.column_stack([placed.region, placed.coordinates])[inside], axis=0)
            if len(places) == len(np.unique(placed.region[inside])):
                return inside
        return inside & ~placed.has_point

    def _check(self, name: str, used: Flags, values: Floats, band: Integers) -> None:
        table, facts, missing = self._table, self._rasters[name].facts, used & np.isnan(values)
        if missing[used].all() and band[used].any():
            spans = "longitudes {0:.6g} to {2:.6g} and latitudes {1:.6g} to {3:.6g}".format(*facts.bbox)
            raise invalid(_where(name), f"The raster {quoted(name)} has no data under any row. It spans {spans}.")
        dropping = Remedy.to_set("/model/missing", "drop", 'set model.missing to "drop"')

        def detail(row: int) -> str:
            lacks = "no data at [{:.8g}, {:.8g}]".format(*self._placed.coordinates[row])
            if band[row] == NO_BAND and self._times is not None:
                lacks = f"no band for {self._times.axis.label(int(self._times.step[row]))}"
            return f"The raster {quoted(name)} has {lacks}. To leave such rows out, {dropping.phrase}."

        if self._model.missing == "error":
            table.refuse(missing, None, detail, [dropping])

    def _warn_of_finer_times(self, name: str, matched: set[int]) -> None:
        """Daily rain beside monthly rows would give each month the rain of its first day."""
        times = list(map(str, self._rasters[name].facts.times))
        own = {times[band - 1] for band in matched}
        first, last = min(own), max(own)
        if between := [time for time in times if first < time < last and time not in own]:
            self._table.reading.warn(
                "bands_between_steps",
                f"The raster {quoted(name)} has finer times than the fit. Each step took the one band of its own date, "
                f"and those between were not used: {listed(between, 3)}. To use their sum or mean, "
                "save the raster with a band for each step.",
                [Remedy.to_edit(_where(name))],
            )

    def _warn_of_edge(self, regions: Integers, raster: Raster, name: str, consequence: str) -> None:
        assert self._placed.map is not None and self._outlines is not None
        labels = region_labels(self._placed.map.ids, self._placed.map.names)
        self._table.reading.warnings += beyond_edge_warnings(
            self._outlines[regions], [labels[one] for one in regions], raster, name, consequence
        )

    def _warn_of_reading(self, name: str, is_categorical: bool) -> None:
        table, raster = self._table, self._rasters[name]
        if table.has(name):
            detail_of_column = f"{quoted(name)} was read from its raster, and not from the rows' column of that name."
            table.reading.warn("raster_over_column", detail_of_column)
        if raster.facts.holds == "classes" and not is_categorical:
            advice = f"list {quoted(name)} in model.categorical"
            table.reading.warn(
                "classes_as_numbers",
                f"The raster {quoted(name)} holds classes, by its colour table or tags, but their codes were fitted as "
                f"amounts, with one slope. To fit them as categories, {advice}.",
                [Remedy.to_add("/model/categorical", name, phrase=advice)],
            )
        table.reading.warnings += raster.warnings_at(_where(name), f"In the raster {quoted(name)}: ")


def _where(name: str) -> str:
    return pointer("model", "rasters", name)
