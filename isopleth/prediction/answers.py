"""From a request for predictions to its answer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from isopleth.errors import invalid
from isopleth.exports.csv_text import csv_chunks
from isopleth.inputs.crs import named_crs
from isopleth.inputs.places import Places, read_places
from isopleth.limits import Limits
from isopleth.prediction import notices
from isopleth.prediction.formats import Columns, Document, Shapes, as_features, as_rows, describe, tiff_tags
from isopleth.prediction.given import locate_places, observation_sizes, read_constants, require_covariates
from isopleth.prediction.predictor import Points, Predictor
from isopleth.prediction.summaries import Question
from isopleth.surfaces.regular import find_raster
from schemas.base import Notice
from schemas.predictions import PredictionCreate

PLACES_AT_ONCE = 4096
# Quantiles of counts take about ten times as long, and a chunk should not hold its thread for many seconds.
OBSERVATIONS_AT_ONCE = 1024


def answer(predictor: Predictor, request: PredictionCreate, limits: Limits, prefix: str = "/covariates/") -> Document:
    """Every fault is raised at once; the predictions are made as the answer is read.

    ``prefix`` starts the pointer to one of the request's `covariates`.
    """
    places = _read(predictor, request, limits)
    points = locate_places(predictor, places, read_constants(request.covariates, predictor.dataset, prefix))
    placed = predictor.answerable(points, "field")
    warnings = [*notices.of_fit(predictor.posterior), *places.warnings, *_doubts(predictor, places, points)]
    if request.target != "field":
        require_covariates(predictor, places, points, placed)
    if request.target == "observation":
        sizes, assumed = observation_sizes(predictor, places.size, points.region)
        points, warnings = replace(points, size=sizes), warnings + assumed
    described = describe(predictor, request, warnings)
    question = Question(request.level, request.threshold)
    has_coordinates = ~np.isnan(places.coordinates[:, 0])
    has_regions = predictor.dataset.sites_are_regions or (points.region >= 0).any()
    step = OBSERVATIONS_AT_ONCE if request.target == "observation" else PLACES_AT_ONCE
    chunks = [slice(start, start + step) for start in range(0, max(len(points), 1), step)]

    def table(rows: slice) -> Columns:
        columns: Columns = {}
        if has_coordinates.any() or not has_regions:
            columns["lon"], columns["lat"] = places.coordinates[rows].T
        if has_regions:
            columns["region"] = predictor.geography.names(points.region[rows])
        return columns | predictor.predict(points[rows], request.target, question, request.nugget)

    def shapes(rows: slice) -> Shapes:
        found = shapely.points(points.coordinates[rows])
        found[np.isnan(points.coordinates[rows, 0])] = None
        if (outlines := predictor.geography.outlines) is not None:
            found = np.where(has_coordinates[rows], found, outlines[points.region[rows]])
        return list(found)

    content: Iterator[bytes]
    match request.format:
        case "json":
            content = as_rows(dict(described), "predictions", map(table, chunks))
        case "csv":
            content = csv_chunks(map(table, chunks))
        case "geojson":
            content = as_features(dict(described), ((table(rows), shapes(rows)) for rows in chunks))
        case "geotiff":
            stated = places.table.features and places.table.features.crs
            crs = stated or (named_crs(request.crs, "/crs") if request.crs else None)
            raster = find_raster(places.coordinates, crs, limits)
            content = raster.write(
                question.names,
                lambda rows: predictor.predict(points[rows], request.target, question, request.nugget),
                tiff_tags(described),
            )
    return Document(request.format, content, warnings)


def _read(predictor: Predictor, request: PredictionCreate, limits: Limits) -> Places:
    source = request.locations
    if source is None:
        if not predictor.geography.ids:
            raise invalid("/locations", "This fit has no regions to predict. Give places by 'lon' and 'lat'.")
        source, request = [{"region": region} for region in predictor.geography.ids], PredictionCreate()
    return read_places(source, request, predictor.dataset, predictor.posterior.model, limits)


def _doubts(predictor: Predictor, places: Places, points: Points) -> list[Notice]:
    if predictor.dataset.sites_are_regions:
        if (outside := points.region < 0).any():
            detail = f"The answer is null outside every region: {places.table.name_rows(outside)}."
            return [Notice(code="outside_regions", detail=detail)]
    elif (far := predictor.is_far(points.coordinates)).any():
        subject = places.table.name_rows(far) + (" is" if far.sum() == 1 else " are")
        return [notices.far_from_data(subject, predictor)]
    return []
