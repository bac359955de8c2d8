"""From a request for predictions to its answer, which is computed and written a chunk of places at a time."""

from collections.abc import Iterator

import numpy as np
import shapely

from isopleth.answers import notices, skew
from isopleth.answers.asked import Asked, read_request
from isopleth.answers.asking import Asking
from isopleth.answers.formats import Document, Shapes, as_csv, as_features, as_rows, describe, tiff_tags, time_columns
from isopleth.answers.region_means import has_extent
from isopleth.arrays import NamedColumns
from isopleth.dataset import Points
from isopleth.errors import invalid
from isopleth.exports.geotiff import geotiff_of_places
from isopleth.exports.regions import with_names
from isopleth.limits import Limits
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import Statistics
from isopleth.privacy import may_see_rows
from isopleth.rasters.regular import find_grid
from schemas.predictions import Format, PredictionCreate

PLACES_AT_ONCE = 4096
# Quantiles of counts can take ten times as long, and a chunk should not hold its thread for many seconds.
OBSERVATIONS_AT_ONCE = 1024
AREAS_AT_ONCE = 64


def answer(predictor: Predictor, request: PredictionCreate, limits: Limits, prefix: str = "/covariates/") -> Document:
    """Every fault is raised at once; the predictions of a long answer are made as it is read."""
    asking = Asking(predictor, request, limits, prefix)
    return write(asking, read_request(asking, request), request.format)


def write(asking: Asking, asked: Asked, form: Format) -> Document:
    predictor, (points, by_coordinates, warnings, crs, means) = asking.predictor, asked
    step = OBSERVATIONS_AT_ONCE if asking.quantity.target == "observation" else PLACES_AT_ONCE
    step = step if means is None else AREAS_AT_ONCE
    chunks = [slice(start, start + step) for start in range(0, max(len(points), 1), step)]
    first = _statistics(asking, asked, chunks[0])
    runaway = skew.runaway_means(asking, first)
    if len(chunks) > 1 and not runaway:
        runaway = skew.runaway_means_among(asking, points[predictor.answerable(points, asking.quantity)])
    runaway += skew.at_places(asking, points)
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
        counts = _counts(asking, points[rows]) if has_regions else {}
        columns |= times | found | counts | forecasts
        return with_names(columns, predictor.dataset.regions if has_regions else None, points.region[rows])

    def shapes(rows: slice) -> Shapes:
        found = shapely.points(points.coordinates[rows])
        found[np.isnan(points.coordinates[rows, 0])] = None
        if (outlines := predictor.geography.outlines) is not None:
            found = np.where(by_coordinates[rows] | (points.region[rows] < 0), found, outlines[points.region[rows]])
        elif not may_see_rows():
            # A region without an outline stands where its rows do.
            found[~by_coordinates[rows]] = None
        return list(found)

    content: Iterator[bytes]
    match form:
        case "json":
            content = as_rows(head.members, "predictions", map(table, chunks))
        case "csv":
            content = as_csv(head.members, map(table, chunks))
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


def _counts(asking: Asking, points: Points) -> NamedColumns:
    """In a fit with strata, the counts of each place's region. The observed one is a row of the data."""
    if asking.predictor.model.spec.standardise is None or asking.since is not None or asking.quantity.lone_term:
        return {}
    observed, expected = asking.predictor.region_sizes.counts_at(points.region, points.time)
    own = asking.predictor.region_sizes.at(points.region, points.time)
    expected = np.where(np.isnan(expected) & (own > 0), own, expected)
    if not may_see_rows():
        return {"expected": expected}
    return {"observed": observed, "expected": expected, "raw_ratio": observed / expected}
