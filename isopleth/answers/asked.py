"""Reads the places of a request for predictions, and gives each its times, covariates and size."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from isopleth.answers import notices
from isopleth.answers.asking import Asking
from isopleth.answers.given import (
    at_their_times,
    lacks_size,
    locate,
    require_covariates,
    require_sizes,
    without_impossible_cells,
)
from isopleth.answers.region_means import RegionMeans, has_extent
from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.errors import invalid
from isopleth.inputs.crs import named_crs
from isopleth.inputs.places import Places, read_places
from isopleth.inputs.times import NO_TIME
from schemas.base import Notice
from schemas.predictions import PredictionCreate, PredictionOptions


class Asked(NamedTuple):
    """The places of a request, each at each of its times; which were given by coordinates, and in what system."""

    points: Points
    by_coordinates: Flags
    warnings: list[Notice]
    crs: CRS | None = None
    means: RegionMeans | None = None


def read_request(asking: Asking, request: PredictionCreate, places: Places | None = None) -> Asked:
    """Any ``places`` are what `request_places` gave for the same locations and term before."""
    places = places or request_places(asking, request)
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
    asking.of_request += places.warnings
    warnings = [*places.warnings, *doubts, *assumed, *no_data, *gaps]
    warnings += notices.of_points(asking, points[predictor.answerable(points, asking.quantity)])
    return Asked(points, by_coordinates, warnings, means=means)


def request_places(asking: Asking, request: PredictionCreate) -> Places:
    """As they were sent. Of all that is asked, only a lone term has a say in how they are read."""
    source, ids = request.locations, asking.predictor.geography.ids
    if source is None:
        if asking.reads.place and not ids:
            raise invalid("/locations", "This fit has no regions to predict. Give places by 'lon' and 'lat'.")
        source, request = [{"region": region} for region in ids] if asking.reads.place else [{}], PredictionCreate()
    return read_places(source, request, asking.reads, asking.limits)


def _with_data(asking: Asking, places: Places, place: Integers, points: Points) -> tuple[Flags, list[Notice]]:
    """The places that lie where the model has a value, and where its rasters have data."""
    placed = asking.predictor.placed(points, asking.quantity)
    if not asking.raster_columns:
        return placed, []
    without_impossible_cells(asking, points, places.covariate_values[place])
    lacks = asking.lacks_raster(points) & placed[:, None]
    rows = np.bincount(place, lacks.any(axis=1), places.table.num_rows) > 0
    said = [notices.no_data(asking, lacks, f"There is no estimate at {_named(places, rows)}")] if rows.any() else []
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
        detail = f"There is no estimate at {_named(places, outside)}, outside every region."
        yield Notice(code="outside_regions", detail=detail)
    if asking.reads.coordinates and (far := asking.predictor.is_far(coordinates) & stands_alone).any():
        subject = _named(places, far, "This place") + (" is" if far.sum() == 1 else " are")
        yield notices.far_from_data(subject, asking.predictor)


def _named(places: Places, rows: Flags, if_alone: str = "this place") -> str:
    return if_alone if places.table.num_rows == 1 else places.table.name_rows(rows)
