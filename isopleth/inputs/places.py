"""The places at which a fit is asked for predictions, and the areas over which it is averaged."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import shapely

from isopleth.arrays import Floats, Integers
from isopleth.dataset import Dataset
from isopleth.errors import invalid
from isopleth.expressions import TREND_AXES
from isopleth.geometry.polygons import inner_points
from isopleth.inputs.antimeridian import centroids
from isopleth.inputs.covariates import read_known_covariate
from isopleth.inputs.crs import settle_crs
from isopleth.inputs.ids import refuse_failed
from isopleth.inputs.numbers import read_numbers
from isopleth.inputs.outlines import has_polygons, read_outlines
from isopleth.inputs.place_columns import join_column, read_coordinates, refuse_unplaced, region_column
from isopleth.inputs.reading import Reading
from isopleth.inputs.regions import Map, map_from_polygons
from isopleth.inputs.responses import read_sizes
from isopleth.inputs.sources import read_table
from isopleth.inputs.table import Table
from isopleth.inputs.times import NO_TIME, read_known_times
from isopleth.limits import Limits
from isopleth.model.reads import Reads
from schemas.base import Notice
from schemas.geojson import Source
from schemas.request import PlaceOptions

# How far outside the box around the data, as a share of its size, a place is still among the data.
_MARGIN = 0.1


@dataclass(frozen=True)
class Places:
    """Places in the order asked. Each has coordinates or a region, or both if the model reads both.

    Attributes:
        coordinates: WGS84 degrees, shape ``(num_places, 2)``; NaN for a place given by region.
        region: The region that a place names, or -1. Which region holds a coordinate is not looked up here.
        covariate_values: As in `Dataset`; NaN where a place has none.
        size: Trials, exposure or standard error; NaN where a place has none.
        time: The step of the axis, or `NO_TIME`.
        extra: Other numeric columns that were asked for and are there.
        table: For faults that point at a place.
    """

    coordinates: Floats
    region: Integers
    covariate_values: Floats
    size: Floats
    time: Integers
    extra: Mapping[str, Floats]
    warnings: list[Notice]
    table: Table


def read_places(
    source: Source,
    options: PlaceOptions,
    reads: Reads,
    limits: Limits,
    where: str = "/locations",
    extra: Collection[str] = (),
) -> Places:
    reading, dataset, model = Reading(options, limits), reads.model.dataset, reads.model.spec
    size_names = [name for name in (model.size_column, reads.model.family.size_column) if name]
    named = [*(covariate.name for covariate in dataset.covariates), *size_names, *filter(None, [model.time]), *extra]
    table = read_table(reading, source, where, "max_places", named)
    if table.num_rows == 0:
        raise invalid(where, "There are no places. Send at least one.")
    coordinates, region = _place(table, dataset, reads, named)
    settle_crs(reading)
    values = np.full((table.num_rows, len(dataset.covariates)), np.nan)
    for position in range(len(dataset.covariates)):
        values[:, position] = _covariate(table, reads, position, coordinates)
    size_column = next(filter(None, map(table.find, size_names)), None)
    size = np.full(table.num_rows, np.nan) if size_column is None else read_sizes(table, size_column, model)
    time = np.full(table.num_rows, NO_TIME)
    if model.time is not None and dataset.axis is not None:
        time = read_known_times(table, model.time, dataset.axis)
    others = {name: read_numbers(table, column) for name in extra if (column := table.find(name))}
    if not Reads(reads.model).coordinates:
        coordinates[region >= 0] = np.nan
    _warn_of_swaps(table, coordinates, dataset)
    return Places(coordinates, region, values, size, time, others, reading.warnings, table)


def read_areas(
    source: Source,
    options: PlaceOptions,
    limits: Limits,
    where: str,
    id_property: str | None,
    name_property: str | None,
) -> tuple[Map, list[Notice]]:
    """Some polygons, and what was assumed."""
    reading = Reading(options, limits)
    table = read_table(reading, source, where, "max_regions")
    name_property = name_property and table.require(name_property, "/region_name")
    areas = map_from_polygons(table, id_property, [None], region_name=name_property)
    settle_crs(reading)
    return areas, reading.warnings


def _place(table: Table, dataset: Dataset, reads: Reads, taken: Collection[str]) -> tuple[Floats, Integers]:
    if has_polygons(table):
        coordinates = (inner_points if dataset.sites_are_regions else centroids)(read_outlines(table).degrees)
    else:
        coordinates = read_coordinates(table, taken)
    has_point = ~np.isnan(coordinates[:, 0])
    region = np.full(table.num_rows, -1)
    column = region_column(table)
    by_region = any(term.reads_region for term in reads.model.terms.values())
    if column is not None and (by_region or not has_point.all()):
        if dataset.regions is None:
            detail = "This fit has no regions. Give the place a 'lon' and a 'lat'."
            table.refuse(~has_point & reads.place, column, detail)
        else:
            join = join_column(table, column, dataset.regions.ids)
            region = join.matched
            region[has_point & (not by_region)] = -1
            refuse_failed(join, dataset.regions.ids, table.fault_in(column))
    if not reads.place:
        return coordinates, region
    if reads.region and (dataset.regions is None or dataset.regions.outlines is None):
        refuse_unplaced(table, region < 0, "a 'region', since this fit has no polygons to find a coordinate in")
    refuse_unplaced(table, ~has_point & (region < 0), "'lon' and 'lat', or a 'region'")
    return coordinates, region


def _covariate(table: Table, reads: Reads, position: int, coordinates: Floats) -> Floats:
    covariate = reads.model.dataset.covariates[position]
    if covariate.name in TREND_AXES and covariate.levels is None and (reads.place or not table.has(covariate.name)):
        return coordinates[:, TREND_AXES[covariate.name]]
    column = None if covariate.name == reads.model.spec.time else table.find(covariate.name)
    if column is None:
        return np.full(table.num_rows, np.nan)
    return read_known_covariate(table, column, covariate, takes_new_levels=reads.takes_new_levels[position])


def _warn_of_swaps(table: Table, coordinates: Floats, dataset: Dataset) -> None:
    """Warn of places that lie outside the box around the data, and would lie in it the other way round."""
    if dataset.site_coordinates is None or np.isnan(coordinates).all():
        return
    low, high = dataset.site_coordinates.min(axis=0), dataset.site_coordinates.max(axis=0)
    if ((coordinates >= low) & (coordinates <= high)).all():
        return
    if dataset.regions is not None and dataset.regions.outlines is not None:
        bounds = shapely.total_bounds(dataset.regions.outlines)
        low, high = np.minimum(low, bounds[:2]), np.maximum(high, bounds[2:])
    margin = _MARGIN * (high - low).max()
    either_way = np.stack([coordinates, coordinates[:, ::-1]])
    as_sent, swapped = ((either_way >= low - margin) & (either_way <= high + margin)).all(axis=2)
    if (suspect := swapped & ~as_sent).any():
        lon, lat = coordinates[suspect.argmax()]
        table.reading.warn(
            "swapped_coordinates",
            f"Longitude and latitude may be swapped in {table.name_rows(suspect)}: lon {lon:.8g}, lat {lat:.8g} is "
            f"away from the data, while lon {lat:.8g}, lat {lon:.8g} is among them.",
        )
