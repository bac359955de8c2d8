"""From a request to a dataset, and on to the plan of a fit. All validation happens here, before anything is stored."""

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Covariate, Dataset, Regions
from isopleth.errors import invalid, pointer
from isopleth.inputs.covariates import TREND_AXES, Column, constant_by_region, own_values, read_covariate
from isopleth.inputs.crs import settle_crs
from isopleth.inputs.placing import Placement, place_rows
from isopleth.inputs.reading import Reading, quoted
from isopleth.inputs.responses import drop_or_refuse, read_responses, size_name
from isopleth.inputs.sources import read_table
from isopleth.inputs.table import Table
from isopleth.limits import Limits
from isopleth.model.plan import check_model, plan_fit
from isopleth.posterior import Plan
from schemas.base import Notice
from schemas.model import ModelSpec
from schemas.request import DataRequest, FitCreate


def prepare_fit(request: FitCreate, limits: Limits) -> Plan:
    dataset, warnings = prepare_dataset(request, request.model, limits)
    return plan_fit(request.model, request.sampler, dataset, warnings, limits)


def prepare_dataset(
    request: DataRequest, model: ModelSpec, limits: Limits, with_response: bool = True
) -> tuple[Dataset, list[Notice]]:
    """The usable rows in the order sent, and what was assumed. Without a response, as in a simulation, it is zero."""
    limits.check("max_covariates", len(model.covariates), "covariates")
    check_model(model)
    reading = Reading(request, limits)
    named = [model.response, *model.covariates, *filter(None, [size_name(model)])]
    table = read_table(reading, request.observations, "/observations", "max_rows", named)
    if table.num_rows == 0:
        raise invalid("/observations", "There are no observations. Send at least one row.")

    response, size, used = read_responses(table, model, with_response)
    placement = place_rows(table, request, model.field.type, used, named)
    settle_crs(reading)
    columns, used = _read_covariates(table, model, placement, used)

    sites_are_regions = model.field.type != "gp" and placement.map is not None
    site_coordinates, site = placement.centroids, placement.region[used]
    if not sites_are_regions:
        site_coordinates, site = _distinct_places(placement.coordinates[used])
    dataset = Dataset(
        response=response[used],
        size=size[used],
        covariates=tuple(column.covariate for column in columns),
        covariate_values=_side_by_side([column.values for column in columns], table.num_rows)[used],
        site=site,
        region=placement.region[used],
        source_row=np.flatnonzero(used),
        site_coordinates=site_coordinates,
        regions=_regions(placement, columns),
        sites_are_regions=sites_are_regions,
    )
    limits.check("max_sites", dataset.num_sites, "sites")
    return dataset, reading.warnings


def _read_covariates(table: Table, model: ModelSpec, placement: Placement, used: Flags) -> tuple[list[Column], Flags]:
    """The covariates in every row, and the rows that remain once those that lack one are dealt with."""
    columns = [_read_column(table, model, placement, position) for position in range(len(model.covariates))]
    incomplete = np.zeros(table.num_rows, dtype=bool)
    for column in columns:
        name = column.covariate.name
        incomplete |= drop_or_refuse(table, model, table.find(name) or name, used & np.isnan(column.values))
    used = used & ~incomplete
    if not used.any():
        reasons = " ".join(
            warning.detail for warning in table.reading.warnings if warning.detail.startswith("Left out")
        )
        raise invalid("/observations", f"No row can be used. {reasons}")
    columns = [column.among(used) for column in columns]
    for covariate, _ in columns:
        table.reading.limits.check("max_levels", len(covariate.levels or ()), f"levels of {quoted(covariate.name)}")
    return columns, used


def _read_column(table: Table, model: ModelSpec, placement: Placement, position: int) -> Column:
    name = model.covariates[position]
    is_categorical = name in model.categorical
    if name in TREND_AXES and not is_categorical and not np.isnan(placement.coordinates).all():
        values = placement.coordinates[:, TREND_AXES[name]]
        if name == "lon" and np.nanmax(values) > 150 and np.nanmin(values) < -150:
            table.reading.warn("trend_across_180", "The covariate 'lon' jumps from 180 to -180 among the data.")
        return Column(Covariate(name), values)
    properties = placement.map.properties if placement.map else None
    if not table.has(name) and properties is not None and properties.has(name):
        table.reading.warn("covariate_from_regions", f"The rows have no {quoted(name)}; their regions' was used.")
        covariate, values = read_covariate(properties, properties.require(name, ""), name, is_categorical)
        return Column(covariate, np.append(values, np.nan)[placement.region])
    return read_covariate(table, table.require(name, pointer("model", "covariates", position)), name, is_categorical)


def _distinct_places(coordinates: Floats) -> tuple[Floats, Integers]:
    """The sites in sorted order, so that the order of rows does not matter, and each row's site."""
    lon, lat = coordinates.T
    # One place has two longitudes on 180°, and any at a pole.
    lon = np.where(np.abs(lat) == 90, 0, np.where(lon == -180, 180, lon))
    places, site = np.unique(lon + 1j * lat, return_inverse=True)
    return np.column_stack([places.real, places.imag]), site


def _regions(placement: Placement, columns: list[Column]) -> Regions | None:
    if placement.map is None:
        return None
    ids, outlines, properties = placement.map.ids, placement.map.outlines, placement.map.properties
    own = []
    for covariate, values in columns:
        # Rows that were left out count here, so that their regions can be predicted.
        value = constant_by_region(values, placement.region, len(ids))
        if covariate.name in TREND_AXES and covariate.levels is None and placement.centroids is not None:
            value = placement.centroids[:, TREND_AXES[covariate.name]]
        elif properties is not None and np.isnan(value).any():
            value = np.where(np.isnan(value), own_values(properties, covariate), value)
        own.append(value)
    degrees = None if outlines is None else outlines.degrees
    return Regions(tuple(ids), degrees, placement.centroids, _side_by_side(own, len(ids)), placement.edges)


def _side_by_side(columns: list[Floats], length: int) -> Floats:
    return np.column_stack([np.empty((length, 0)), *columns])
