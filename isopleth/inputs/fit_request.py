"""From a request to a dataset, and on to the plan of a fit. All validation happens here, before anything is stored."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset, Regions
from isopleth.errors import InvalidInputError, invalid
from isopleth.expressions import TREND_AXES
from isopleth.inputs.covariates import CovariateColumn, constant_by_region, own_values
from isopleth.inputs.crs import settle_crs
from isopleth.inputs.further_faults import with_further_faults
from isopleth.inputs.model_columns import named_columns, read_model_columns
from isopleth.inputs.placement import Needs, Placement, place_rows
from isopleth.inputs.rasters.cell_columns import CellColumns
from isopleth.inputs.rasters.columns import RasterColumns, with_raster_covariates
from isopleth.inputs.reading import Reading
from isopleth.inputs.responses import read_responses
from isopleth.inputs.screening.rows import Rows
from isopleth.inputs.screening.screen import screen
from isopleth.inputs.screening.totals import find_totals
from isopleth.inputs.sites import find_sites
from isopleth.inputs.sources import read_table
from isopleth.inputs.strata import expected_counts, pool_strata
from isopleth.inputs.table import Table
from isopleth.inputs.times import NO_TIME, RowTimes, drop_untimed, read_times, warn_of_pooled_times
from isopleth.inputs.times.wide import stack_times
from isopleth.limits import Limits
from isopleth.model.plan import check_model, plan_fit
from isopleth.model.sizes import check_site_times
from isopleth.posterior import Plan
from isopleth.rasters.raster import Raster
from isopleth.text.phrases import quoted
from schemas.base import Notice, Remedy
from schemas.model import ModelSpec
from schemas.request import DataRequest, FitCreate


def prepare_fit(
    request: FitCreate, limits: Limits, rasters: Mapping[str, Raster] | None = None, population: Raster | None = None
) -> Plan:
    """``rasters`` are those that the model names, by covariate, and ``population`` the one that it disaggregates by."""
    model = with_raster_covariates(request.model, rasters or {})
    dataset, warnings = prepare_dataset(request, model, limits, rasters=rasters, population=population)
    return plan_fit(model, request.sampler, dataset, warnings, limits)


def prepare_dataset(
    request: DataRequest,
    model: ModelSpec,
    limits: Limits,
    with_response: bool = True,
    rasters: Mapping[str, Raster] | None = None,
    population: Raster | None = None,
) -> tuple[Dataset, list[Notice]]:
    """The usable rows in the order sent, and what was assumed. Without a response, as in a simulation, it is zero."""
    limits.check("max_covariates", len(model.covariates), "covariates")
    check_model(model)
    reading = Reading(request, limits)
    table = read_table(reading, request.observations, "/observations", "max_rows", named_columns(model))
    if table.num_rows == 0:
        raise invalid("/observations", "There are no observations. Send at least one row.")
    if with_response:
        table = stack_times(table, model.response, model.time)
    try:
        return _dataset(table, request, model, with_response, rasters, population), reading.warnings
    except InvalidInputError as error:
        if not with_response:
            raise
        raise InvalidInputError(with_further_faults(error.faults, table, request, model)) from None


def _dataset(
    table: Table,
    request: DataRequest,
    model: ModelSpec,
    with_response: bool,
    rasters: Mapping[str, Raster] | None,
    population: Raster | None,
) -> Dataset:
    reading, limits, named = table.reading, table.reading.limits, named_columns(model)
    responses = read_responses(table, model, with_response)
    response, size, limit, used = responses
    times = None if model.time is None else read_times(table, model, named)
    if times is not None:
        # A last row such as "Mean" needs no time, if it proves to be a summary.
        spared = table.summary_rows & (model.missing == "error")
        used &= drop_untimed(table, model, times, used & ~spared) | spared
    needs = Needs.of(model)
    placement = place_rows(table, request, needs, used, [*named, *(TREND_AXES if rasters else ())])
    settle_crs(reading)
    totals = find_totals(table, model, responses, placement, used)
    # Totals must not count towards their region's size or covariates either.
    used, placement = used & ~totals, replace(placement, region=np.where(totals, -1, placement.region))
    if times is not None:
        used = drop_untimed(table, model, times, used)
    cells = None if population is None else CellColumns(rasters or {}, table, model, placement, population)
    if cells is not None:
        size, used = cells.sizes(response, used)
        responses = responses._replace(size=size)
    of_rasters = cells or RasterColumns(rasters or {}, table, model, placement, times)
    columns, regressors, term_inputs, used = read_model_columns(table, model, placement, times, used, of_rasters)
    if model.standardise:
        size, used = expected_counts(table, model, response if with_response else None, size, used)

    sites_are_regions = (cells is not None or not needs.coordinates) and placement.map is not None
    site_coordinates, site = placement.centroids, placement.region[used]
    if not sites_are_regions:
        site_coordinates, site = find_sites(reading, placement.coordinates[used], model.cutoff_km)
    regions = _regions(placement, columns, has_times=times is not None)
    warn_of_pooled_times(table, used, site, named, times)
    screen(Rows(table, model, responses, placement, times, used), columns, with_response=with_response)
    if (
        times
        and regions is not None
        and (needs.fields or len(regions.ids) * times.axis.length <= limits.max_site_times)
    ):
        check_site_times(len(regions.ids), times.axis.length, limits)
        regions = _in_time(regions, placement.region, times, columns, size, are_errors=bool(model.standard_error))
    # A simulation censors what it draws, so it keeps the limit of every row.
    limit = np.where(np.isnan(response) | (not with_response), limit, np.nan)[used]
    censored = used & np.isnan(response)
    table.enter("censored", f"The value of {quoted(model.response)} is hidden or empty, and under a limit.", censored)
    dataset = Dataset(
        response=response[used],
        size=size[used],
        covariates=tuple(column.covariate for column in columns),
        covariate_values=_side_by_side([column.values for column in columns], table.num_rows)[used],
        site=site,
        region=placement.region[used],
        source_row=np.flatnonzero(used),
        site_coordinates=site_coordinates,
        regions=of_rasters.of_regions(regions, [column.covariate for column in columns]),
        sites_are_regions=sites_are_regions,
        limit=None if np.isnan(limit).all() else limit,
        time=None if times is None else times.step[used],
        axis=None if times is None else times.axis,
        regressors=regressors,
        term_inputs=term_inputs,
        cutoff_km=model.cutoff_km,
        unmerged_coordinates=None if model.cutoff_km is None else placement.coordinates[used],
        account=table.ledger.account(int((used & ~censored).sum())),
    )
    if model.standardise:
        # A simulation gives a count for every row that it was sent.
        dataset = pool_strata(dataset) if with_response else dataset.with_rows(dataset.size > 0)
    if cells is not None:
        dataset = cells.as_support(dataset)
    limits.check("max_sites", dataset.num_sites, "sites")
    if with_response and dataset.time is not None and np.ptp(dataset.time) == 0:
        timeless = Remedy.to_remove("/model/time", "Leave model.time out")
        detail = f"Only one time has rows with a response, so nothing can change. {timeless.phrase}."
        raise invalid("/model/time", detail, [timeless])
    return dataset


def _regions(placement: Placement, columns: list[CovariateColumn], *, has_times: bool) -> Regions | None:
    if placement.map is None:
        return None
    ids, outlines, properties = placement.map.ids, placement.map.outlines, placement.map.properties
    own = []
    for covariate, values in columns:
        # Rows that were left out count here, so that their regions can be predicted.
        value = constant_by_region(values, placement.region, len(ids))
        in_rows = np.isin(np.arange(len(ids)), placement.region[~np.isnan(values)])
        # What changes anywhere has no one value in a region, not even in one that was seen only once.
        changing = in_rows & has_times & np.isnan(value[in_rows]).any()
        if covariate.name in TREND_AXES and covariate.levels is None and placement.centroids is not None:
            own.append(placement.centroids[:, TREND_AXES[covariate.name]])
            continue
        if properties is not None and np.isnan(value).any():
            value = np.where(np.isnan(value), own_values(properties, covariate), value)
        value = np.where(changing, np.nan, value)
        own.append(value)
    degrees = None if outlines is None else outlines.degrees
    values = _side_by_side(own, len(ids))
    return Regions(tuple(ids), degrees, placement.centroids, values, placement.edges, names=placement.map.names)


def _in_time(
    regions: Regions,
    region: Integers,
    times: RowTimes,
    columns: list[CovariateColumn],
    size: Floats,
    *,
    are_errors: bool,
) -> Regions:
    """With each region's covariates and size at each time, from all rows, with a response or without."""
    shape = len(regions.ids), times.axis.length
    count = shape[0] * shape[1]
    cell = np.where((region >= 0) & (times.step != NO_TIME), region * shape[1] + times.step, -1)
    values = _side_by_side([constant_by_region(column.values, cell, count) for column in columns], count)
    known = (cell >= 0) & (size > 0)
    totals = np.bincount(cell[known], size[known] ** (-2.0 if are_errors else 1.0), count)
    sizes = np.where(totals > 0, totals, np.nan) ** (-0.5 if are_errors else 1.0)
    return replace(regions, covariates_in_time=values.reshape(*shape, len(columns)), sizes_in_time=sizes.reshape(shape))


def _side_by_side(columns: list[Floats], length: int) -> Floats:
    return np.column_stack([np.empty((length, 0)), *columns])
