"""From a request for predictions to its answer: `read_request` goes down, and `write` comes back."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from isopleth.answers import notices
from isopleth.answers.asking import Asking
from isopleth.answers.formats import Document, Shapes, as_features, as_rows, describe, tiff_tags, time_columns
from isopleth.answers.given import (
    at_their_times,
    lacks_size,
    locate,
    require_covariates,
    require_sizes,
    without_impossible_cells,
)
from isopleth.answers.region_means import RegionMeans, has_extent
from isopleth.arrays import Flags, Floats, Integers, NamedColumns
from isopleth.dataset import Points
from isopleth.errors import invalid
from isopleth.exports.csv_text import csv_chunks
from isopleth.exports.geotiff import geotiff_of_places
from isopleth.exports.regions import with_names
from isopleth.inputs.crs import named_crs
from isopleth.inputs.places import Places, read_places
from isopleth.inputs.times import NO_TIME
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import Statistics
from isopleth.rasters.regular import find_grid
from schemas.base import Notice
from schemas.predictions import Format, PredictionCreate, PredictionOptions

PLACES_AT_ONCE = 4096
# Quantiles of counts take about ten times as long, and a chunk should not hold its thread for many seconds.
OBSERVATIONS_AT_ONCE = 1024
AREAS_AT_ONCE = 64


class Asked(NamedTuple):
    """The places of a request, each at each of its times; which were given by coordinates, and in what system."""

    points: Points
    by_coordinates: Flags
    warnings: list[Notice]
    crs: CRS | None = None
    means: RegionMeans | None = None


def answer(
    predictor: Predictor,
    request: PredictionCreate,
    limits: Limits,
    prefix: str = "/covariates/",
    *,
    may_see_rows: bool = True,
) -> Document:
    """Every fault is raised at once; the predictions of a long answer are made as it is read."""
    asking = Asking(predictor, request, limits, prefix)
    return write(asking, read_request(asking, request), request.format, may_see_rows=may_see_rows)


def read_request(asking: Asking, request: PredictionCreate) -> Asked:
    places = _read_places(asking, request)
    for name, size in (("trials", request.trials), ("exposure", request.exposure)):
        if size is not None:
            asking.require_size(name)
            places = replace(places, size=np.where(np.isnan(places.size), size, places.size))
    stated = places.table.features and places.table.features.crs
    crs = stated or (named_crs(request.crs, "/crs") if request.crs and request.format == "geotiff" else None)
    return complete(asking, places)._replace(crs=crs)


def complete(asking: Asking, places: Places) -> Asked:
    """Give places their times, covariates and sizes, or refuse them."""
    predictor = asking.predictor
    (coordinates, region), (place, time) = locate(asking, places), at_their_times(asking, places)
    by_coordinates, given = ~np.isnan(places.coordinates[place, 0]), places.covariate_values[place]
    points = asking.points(coordinates[place], region[place], time, given, are_regions=~by_coordinates)
    points, assumed = asking.sized(points, places.size[place], points.region)
    needed, no_data = _with_data(asking, places, place, points)
    needed, gaps = _without_gaps(asking, places, place, points, needed)
    require_covariates(asking, places, place, points, needed)
    require_sizes(asking, places, place, points, needed)
    means, averaged = None, has_extent(asking, points, by_coordinates)
    if isinstance(asking.options, PredictionOptions) and asking.options.support == "area" and averaged.any():
        means = RegionMeans(asking, points, given, averaged)
    stands_alone = np.ones(len(region), dtype=bool) if means is None else np.bincount(place, averaged) == 0
    doubts = [*_doubts(asking, places, coordinates, region, stands_alone), *(means.warnings() if means else ())]
    warnings = [*places.warnings, *doubts, *assumed, *no_data, *gaps]
    warnings += notices.of_points(asking, points[predictor.answerable(points, asking.quantity)])
    return Asked(points, by_coordinates, warnings, means=means)


def write(asking: Asking, asked: Asked, form: Format, *, may_see_rows: bool = True) -> Document:
    predictor, (points, by_coordinates, warnings, crs, means) = asking.predictor, asked
    step = OBSERVATIONS_AT_ONCE if asking.quantity.target == "observation" else PLACES_AT_ONCE
    step = step if means is None else AREAS_AT_ONCE
    chunks = [slice(start, start + step) for start in range(0, max(len(points), 1), step)]
    first = _statistics(asking, asked, chunks[0])
    runaway = notices.runaway_means(asking, first)
    if len(chunks) > 1 and not runaway:
        runaway = notices.runaway_means_among(asking, points[predictor.answerable(points, asking.quantity)])
    has_areas = has_extent(asking, points, by_coordinates).any()
    head = describe(asking, [*warnings, *[notices.AT_CENTROIDS] * bool(has_areas and means is None), *runaway])
    if has_areas:
        head.members["support"] = "centroid" if means is None else "area"
    if means is not None:
        averaging = "each region is averaged over evenly spread points, whose errors are drawn jointly"
        head.members["approximation"] = "; ".join(map(str, filter(None, [head.members["approximation"], averaging])))
    has_regions = asking.reads.region or (points.region >= 0).any()
    latest = int(points.time.max())

    def table(rows: slice) -> NamedColumns:
        columns: NamedColumns = {}
        if by_coordinates.any() or (asking.reads.place and not has_regions):
            columns["lon"], columns["lat"] = np.where(by_coordinates[rows], points.coordinates[rows].T, np.nan)
        if has_regions:
            columns["region"] = predictor.geography.names(points.region[rows])
        times, forecasts = time_columns(predictor, points.time[rows], latest)
        found = first if rows == chunks[0] else _statistics(asking, asked, rows)
        counts = _counts(asking, points[rows], may_see_rows) if has_regions else {}
        columns |= times | found | counts | forecasts
        return with_names(columns, predictor.dataset.regions if has_regions else None, points.region[rows])

    def shapes(rows: slice) -> Shapes:
        found = shapely.points(points.coordinates[rows])
        found[np.isnan(points.coordinates[rows, 0])] = None
        if (outlines := predictor.geography.outlines) is not None:
            found = np.where(by_coordinates[rows] | (points.region[rows] < 0), found, outlines[points.region[rows]])
        return list(found)

    content: Iterator[bytes]
    match form:
        case "json":
            content = as_rows(head.members, "predictions", map(table, chunks))
        case "csv":
            content = csv_chunks(map(table, chunks))
        case "geojson":
            content = as_features(head.members, ((table(rows), shapes(rows)) for rows in chunks))
        case "geotiff":
            if points.time.min() < latest:
                raise invalid("/format", "A GeoTIFF has one time. Ask for one, or for csv or geojson.")
            grid = find_grid(np.where(by_coordinates[:, None], points.coordinates, np.nan), crs, asking.limits)
            content = geotiff_of_places(
                grid,
                asking.question.names,
                lambda rows: predictor.predict(points[rows], asking.quantity, asking.question),
                tiff_tags(asking, head, [latest]),
            )
    return Document(form, content, head.warnings)


def _statistics(asking: Asking, asked: Asked, rows: slice) -> Statistics:
    if asked.means is None:
        return asking.predictor.predict(asked.points[rows], asking.quantity, asking.question)
    positions, averaged = np.arange(len(asked.points))[rows], asked.means.averaged[rows]
    alone = asking.predictor.predict(asked.points[positions[~averaged]], asking.quantity, asking.question)
    found = {name: np.empty(len(positions)) for name in alone}
    for name, values in asked.means.predict(positions[averaged]).items():
        found[name][averaged], found[name][~averaged] = values, alone[name]
    return found


def _read_places(asking: Asking, request: PredictionCreate) -> Places:
    source, ids = request.locations, asking.predictor.geography.ids
    if source is None:
        if asking.reads.place and not ids:
            raise invalid("/locations", "This fit has no regions to predict. Give places by 'lon' and 'lat'.")
        source, request = [{"region": region} for region in ids] if asking.reads.place else [{}], PredictionCreate()
    return read_places(source, request, asking.reads, asking.limits)


def _counts(asking: Asking, points: Points, may_see_rows: bool) -> NamedColumns:
    """In a fit with strata, the counts of each place's region. The observed one is a row of the data."""
    if asking.predictor.model.spec.standardise is None or asking.since is not None or asking.quantity.lone_term:
        return {}
    observed, expected = asking.predictor.geography.counts_at(points.region, points.time)
    own = asking.predictor.geography.sizes_at(points.region, points.time)
    expected = np.where(np.isnan(expected) & (own > 0), own, expected)
    if not may_see_rows:
        return {"expected": expected}
    return {"observed": observed, "expected": expected, "raw_ratio": observed / expected}


def _with_data(asking: Asking, places: Places, place: Integers, points: Points) -> tuple[Flags, list[Notice]]:
    """The places that lie where the model has a value, and where its rasters have data."""
    placed = asking.predictor.placed(points, asking.quantity)
    if not asking.raster_columns:
        return placed, []
    without_impossible_cells(asking, points, places.covariate_values[place])
    lacks = asking.lacks_raster(points) & placed[:, None]
    rows = np.bincount(place, lacks.any(axis=1), places.table.num_rows) > 0
    said = (
        [notices.no_data(asking, lacks, f"The answer is null in {places.table.name_rows(rows)}")] if rows.any() else []
    )
    return placed & ~lacks.any(axis=1), said


def _without_gaps(
    asking: Asking, places: Places, place: Integers, points: Points, needed: Flags
) -> tuple[Flags, list[Notice]]:
    """The places that must have an answer. A region's series may have gaps at times that nobody asked for by name."""
    predictor = asking.predictor
    if predictor.dataset.axis is None or len(asking.times):
        return needed, []
    lacks = predictor.lacking(points, asking.quantity).any(axis=1) | lacks_size(points)
    gaps = needed & lacks & (places.time[place] == NO_TIME) & (np.bincount(place, needed & ~lacks) > 0)[place]
    if not gaps.any():
        return needed, []
    names = asking.list_regions(np.unique(points.region[gaps]), 5)
    detail = f"The answer is null at {gaps.sum():,} times at which {names} had no row to take a covariate or size from."
    return needed & ~gaps, [Notice(code="covariate_unknown", detail=detail)]


def _doubts(
    asking: Asking, places: Places, coordinates: Floats, region: Integers, stands_alone: Flags
) -> Iterator[Notice]:
    """A place that does not stand alone is averaged over its area, and has doubts of its own."""
    if asking.reads.region and (outside := region < 0).any():
        detail = f"The answer is null outside every region: {places.table.name_rows(outside)}."
        yield Notice(code="outside_regions", detail=detail)
    if asking.reads.coordinates and (far := asking.predictor.is_far(coordinates) & stands_alone).any():
        yield notices.far_from_data(
            places.table.name_rows(far) + (" is" if far.sum() == 1 else " are"), asking.predictor
        )
