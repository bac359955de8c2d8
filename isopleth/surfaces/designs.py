"""From a request for the places to survey next to its answer."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from isopleth.answers import notices
from isopleth.answers.asked import complete
from isopleth.answers.asking import SIZE_NAMES, Asking
from isopleth.answers.formats import Document, as_csv, as_features, as_rows, describe
from isopleth.answers.given import impossible_values
from isopleth.answers.population import band_of
from isopleth.arrays import Array, Flags, Floats, Integers, NamedColumns
from isopleth.dataset import Points
from isopleth.errors import InvalidInputError, invalid
from isopleth.exports.regions import with_names
from isopleth.geometry.lattice import Lattice, onto_the_world
from isopleth.inputs.places import read_places
from isopleth.inputs.table import Table
from isopleth.limits import Limits
from isopleth.prediction.averages import mean_draws
from isopleth.prediction.batches import choose, misclassification_loss, reading_noise, variance_loss
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.privacy import may_see_rows
from isopleth.rasters.coverage import populated_cells, population_warnings
from isopleth.rasters.raster import Raster
from isopleth.surfaces.surface import Surface
from isopleth.text.phrases import counted, quoted
from schemas.base import Notice, Remedy
from schemas.designs import DesignCreate, DesignPlace
from schemas.predictions import ValueOptions
from schemas.surfaces import SurfaceOptions

# The map is judged at about this many places. Every one is paired with every candidate, at each step.
MAP_PLACES, MOST_TARGETS = 1_000, 1_500
MOST_CELLS_TRIED = 250_000


class Candidates(NamedTuple):
    """Places that can be surveyed, and the row of each in the request, if it sent them."""

    points: Points
    by_coordinates: Flags
    row: Integers | None
    warnings: list[Notice]
    sent: Table | None = None


def design(predictor: Predictor, request: DesignCreate, limits: Limits, population: Raster | None = None) -> Document:
    options = request.model_dump(include={"threshold", "covariates", "time", "provenance"})
    asking = Asking(predictor, ValueOptions.model_validate(options), limits)
    asking.require_bands(asking.map_times[0])
    size = _planned_size(asking, request)
    map_of = _grid if asking.reads.coordinates else _regions
    on_map, targets, weight = map_of(asking, population)
    candidates = _candidates(asking, request, on_map, size)
    if request.count > len(candidates.points):
        raise invalid("/count", f"Only {counted(len(candidates.points), 'candidate')} can be chosen from.")
    targets, weight = _thinned(targets, weight)

    at_targets, at_candidates = _joint_draws(predictor, targets, candidates.points)
    if request.threshold is None:
        loss = variance_loss(predictor, at_targets)
    else:
        loss = misclassification_loss(predictor, at_targets, request.threshold)
    noise = reading_noise(predictor, candidates.points, at_candidates)
    chosen, gains = map(
        np.array, zip(*choose(at_targets, weight, at_candidates, noise, loss, request.count), strict=True)
    )
    current = float(weight @ loss(np.zeros((len(weight), 1)))[:, 0])

    warnings = [*candidates.warnings, *notices.of_points(asking, targets)]
    warnings += population_warnings(population, "/population") if population else []
    if request.threshold is not None and current < 1e-4:
        detail = "There is next to no doubt about which side of the threshold the map lies on, so no place is of use."
        warnings.append(Notice(code="nothing_to_learn", detail=detail))
    head = describe(asking, warnings)
    normal = (
        f"the linear predictor is taken as normal at {len(weight):,} places of the map, "
        "and each observation as a normal reading of it"
    )
    members: dict[str, object] = {
        "criterion": "variance" if request.threshold is None else "misclassification",
        "threshold": request.threshold,
        "weighting": "population" if population else "area" if asking.reads.coordinates else "equal",
        "size": size if predictor.size_name else None,
        "current": current,
        "approximation": "; ".join(map(str, filter(None, [normal, head.members["approximation"]]))),
        "warnings": head.warnings,
    }
    if request.provenance:
        axis = predictor.dataset.axis
        members |= {name: head.members[name] for name in ("fit", "covariates")}
        members["time"] = axis and axis.label(asking.map_times[0])
    remaining = (current - gains.cumsum()).clip(min=0)
    table = _places(asking, candidates, chosen) | {"gain": gains, "remaining": remaining}
    if "region" in table:
        table = with_names(table, predictor.dataset.regions, candidates.points.region[chosen])
    if request.format == "csv" and not request.provenance:  # Programs rely on its columns, of which the name is last.
        return Document("csv", as_csv(members, [table]), head.warnings)
    table |= {"gain_share": gains / (current or 1), "remaining_share": remaining / (current or 1)}
    if candidates.row is not None and candidates.sent is not None:
        table["candidate_number"] = candidates.row[chosen] + 1
        own = _own_columns(candidates.sent, candidates.row[chosen], table)
        table, members["candidate_columns"] = table | own, list(own)
    if request.format == "csv":
        return Document("csv", as_csv(members, [table]), head.warnings)
    if request.format == "geojson":
        return Document("geojson", as_features(members, [(table, _shapes(asking, candidates, chosen))]), head.warnings)
    return Document("json", as_rows(members, "places", [table]), head.warnings)


def _planned_size(asking: Asking, request: DesignCreate) -> float:
    size = float(np.median(asking.predictor.dataset.size))
    if not may_see_rows():
        # A median is one row's own value.
        size = float(f"{size:.2g}")
    for name in SIZE_NAMES:
        if getattr(request, name) is not None:
            asking.require_size(name)
            size = getattr(request, name)
    return float(round(size) if asking.predictor.size_name == "trials" else size)


def _grid(asking: Asking, population: Raster | None) -> tuple[Points, Points, Floats]:
    """Evenly spread places of a field of points; and the places that the map is judged at, with their weights."""
    predictor, time = asking.predictor, asking.map_times[0]
    options = SurfaceOptions(covariates=asking.options.covariates, time=asking.options.time)
    surface = Surface(predictor, options, asking.limits, time, asking.prefix)
    west, south, east, north = surface.stated(surface.extent)
    narrowing = max(math.cos(math.radians((south + north) / 2)), 0.01)

    def on_the_map(coordinates: Floats) -> tuple[Points, Flags]:
        region, kept = surface.locate(coordinates)
        if surface.outlines is None:
            kept &= ~predictor.is_far(coordinates)
        return surface.points(coordinates[kept], region[kept]), kept

    def spread(count: float) -> Points:
        aspect = (east - west) * narrowing / (north - south)
        columns = round(np.clip(math.sqrt(count * aspect), 1, count))
        rows = max(round(count / columns), 1)
        lattice = Lattice(west, north, (east - west) / columns, (north - south) / rows, columns, rows)
        return on_the_map(lattice.coordinates(np.arange(lattice.size)))[0]

    # The first try shows how much of its box the map fills.
    grid = spread(min(4 * MAP_PLACES**2 / max(len(spread(4 * MAP_PLACES)), 1), MOST_CELLS_TRIED))
    if not len(grid):
        raise invalid("", "No place of the map has every covariate.")
    if population is None:
        return grid, grid, np.cos(np.radians(grid.coordinates[:, 1]))
    shapes = onto_the_world(shapely.box(*surface.extent)) if surface.outlines is None else surface.outlines
    cells = populated_cells(shapes, population, band_of(asking, population, time), 20 * MAP_PLACES)
    inhabited, kept = on_the_map(cells.coordinates)
    return grid, inhabited, cells.people[kept]


def _regions(asking: Asking, population: Raster | None) -> tuple[Points, Points, Floats]:
    """As `_grid`, for an areal field."""
    predictor, geography, time = asking.predictor, asking.predictor.geography, asking.map_times[0]
    points = asking.points(geography.region_coordinates, np.arange(len(geography.ids)), time, are_regions=True)
    lacking = predictor.lacking(points, asking.quantity)
    for column in np.flatnonzero(lacking.all(axis=0)):
        name = predictor.dataset.covariates[column].name
        giving = Remedy.to_choose(asking.pointer_to(name), phrase="Give it in 'covariates'")
        raise invalid("/covariates", f"The map needs the covariate {quoted(name)}. {giving.phrase}.", [giving])
    for wrong, _, detail in impossible_values(asking, points):
        if wrong.any():
            raise invalid("/covariates", detail)
    points = points[predictor.answerable(points, asking.quantity)]
    if population is None:
        return points, points, np.ones(len(points))
    if geography.outlines is None:
        raise invalid("/population", "This fit has no outlines to count people in.")
    cells = populated_cells(
        geography.outlines[points.region], population, band_of(asking, population, time), MAP_PLACES
    )
    return points, points, np.bincount(cells.polygon, cells.people, len(points)).astype(float)


def _candidates(asking: Asking, request: DesignCreate, on_map: Points, size: float) -> Candidates:
    predictor, time = asking.predictor, asking.map_times[0]
    if request.candidates is None:
        asking.limits.check("max_areas", len(on_map), "regions to choose from; send fewer as 'candidates'")
        points = replace(on_map, size=np.full(len(on_map), size))
        return Candidates(points, np.full(len(points), asking.reads.coordinates), None, [])
    places = read_places(request.candidates, request, asking.reads, asking.limits, "/candidates")
    asking.limits.check("max_areas", len(places.region), "candidates")
    places.table.refuse(places.size == 0, None, "Nothing would be observed here, as its trials or exposure are 0.")
    points, by_coordinates, warnings, *_ = complete(asking, replace(places, time=np.full(len(places.time), time)))
    row = np.flatnonzero(predictor.answerable(points, asking.quantity))
    points = replace(points, size=np.where(np.isnan(places.size), size, places.size))
    return Candidates(points[row], by_coordinates[row], row, warnings, places.table)


def _thinned(targets: Points, weight: Floats) -> tuple[Points, Floats]:
    """At most `MOST_TARGETS`, by systematic sampling in proportion to their weights, which then sum to 1."""
    if not weight.sum() > 0:
        raise invalid("/population" if len(targets) else "", "Nobody lives where the map has a value.")
    weight = weight / weight.sum()
    if np.count_nonzero(weight) > MOST_TARGETS:
        drawn = np.searchsorted(weight.cumsum(), (np.arange(MOST_TARGETS) + 0.5) / MOST_TARGETS)
        weight = np.bincount(drawn, minlength=len(weight)) / MOST_TARGETS
    return targets[weight > 0], weight[weight > 0]


def _joint_draws(predictor: Predictor, targets: Points, candidates: Points) -> tuple[Floats, Floats]:
    """Of the linear predictor. A place that is among both is drawn once."""
    names = ("coordinates", "region", "covariate_values", "size", "time")
    columns: list[Array] = [np.concatenate([getattr(targets, name), getattr(candidates, name)]) for name in names]
    both = Points(*columns)
    if targets.are_regions is not None and candidates.are_regions is not None:
        both = replace(both, are_regions=np.concatenate([targets.are_regions, candidates.are_regions]))
    keys = np.nan_to_num(np.column_stack([both.coordinates, both.region, both.covariate_values]), nan=np.inf)
    _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    draws = mean_draws(predictor, both[first], np.arange(len(first)), np.ones(len(first)), Quantity("link"))
    return draws[place[: len(targets)]], draws[place[len(targets) :]]


def _places(asking: Asking, candidates: Candidates, chosen: Integers) -> NamedColumns:
    points, by_coordinates = candidates.points[chosen], candidates.by_coordinates[chosen]
    table: NamedColumns = {"rank": np.arange(1, len(chosen) + 1)}
    if candidates.row is not None:
        table["candidate"] = candidates.row[chosen]
    if by_coordinates.any():
        table["lon"], table["lat"] = np.where(by_coordinates, points.coordinates.T, np.nan)
    if (points.region >= 0).any():
        table["region"] = asking.predictor.geography.names(points.region)
    return table


def _own_columns(sent: Table, rows: Integers, answer: NamedColumns) -> NamedColumns:
    """The candidates' columns as they were sent, but for those that only place them as the answer does."""
    columns: NamedColumns = {}
    for name in dict.fromkeys(sent.names):
        if name and not (name in ("lon", "lat", "region") and name in answer):
            key = name
            while key in DesignPlace.model_fields or key in columns:
                key = f"candidate_{key}"
            # A column that cannot be read, such as one of lists, plays no part in the design and is no fault.
            with suppress(InvalidInputError):
                columns[key] = sent.labelled(name)[rows]
    return columns


def _shapes(asking: Asking, candidates: Candidates, chosen: Integers) -> list[shapely.Geometry | None]:
    points, outlines = candidates.points[chosen], asking.predictor.geography.outlines
    places = zip(points.coordinates, points.region, candidates.by_coordinates[chosen], strict=True)
    return [
        shapely.Point(at) if is_point else None if outlines is None else outlines[one] for at, one, is_point in places
    ]
