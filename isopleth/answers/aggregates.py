"""From a request for means or totals over areas to its answer."""

import numpy as np

from isopleth.answers import notices
from isopleth.answers.areas import Areas
from isopleth.answers.asking import Asking
from isopleth.answers.formats import Document, as_features, as_rows, describe, time_columns
from isopleth.arrays import Flags, Floats, Integers, NamedColumns
from isopleth.exports.csv_text import csv_chunks
from isopleth.geometry.sphere import KM_A_DEGREE
from isopleth.limits import Limits
from isopleth.prediction.averages import mean_draws
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import summarise_draws
from isopleth.rasters.raster import Raster
from isopleth.text.phrases import listed, quoted
from schemas.aggregates import AggregateCreate
from schemas.base import Notice

_WEIGHTS_HELD = Notice(
    code="weights_held",
    detail="Both ends of a change are summed over the population at the time asked for, so its growth is left out.",
)


def aggregate(
    predictor: Predictor, request: AggregateCreate, limits: Limits, population: Raster | None = None
) -> Document:
    asking = Asking(predictor, request, limits)
    areas = Areas(asking, request, population)
    times = areas.times
    limits.check("max_places", len(areas.ids) * len(times), "areas and times")
    by_time, warnings = zip(*(_at_time(asking, areas, time) for time in times), strict=True)
    # An area's times stand together.
    found = {name: np.column_stack([table[name] for table in by_time]).ravel() for name in by_time[0]}
    labels, forecasts = time_columns(predictor, np.tile(times, len(areas.ids)), max(times))
    table: NamedColumns = {
        "id": np.repeat(np.array(areas.ids, dtype=object), len(times)),
        **labels,
        **found,
        **forecasts,
    }
    if areas.names is not None:
        table.setdefault("name", np.repeat(np.array(areas.names, dtype=object), len(times)))
    # Each time warns of the same things, and the latest of the farthest forecast.
    latest = {notice.code: notice for _, some in sorted(zip(times, warnings, strict=True)) for notice in some}
    others = [*latest.values(), *notices.runaway_means(asking, found), *notices.mean_not_median(asking)]
    others += [] if areas.people is None else areas.people.warnings
    weights_change = areas.weighting == "size" or (population is not None and bool(population.facts.times))
    others += [_WEIGHTS_HELD] * (weights_change and request.total and asking.since is not None)
    asking.of_request += areas.warnings
    head = describe(asking, [*areas.warnings, *others])
    members = head.members | {"weighting": areas.weighting} | ({"total": True} if request.total else {})
    if members["approximation"]:
        members["approximation"] = (
            f"{members['approximation']}; errors drawn jointly at a bounded number of points in each area"
        )
    if areas.people is not None and (side := areas.people.merged) > 1:
        merged = f"blocks of up to {side} × {side} cells each stand at one cell, drawn in proportion to its people"
        members["approximation"] = "; ".join(map(str, filter(None, [members["approximation"], merged])))
    if request.format == "csv":
        return Document("csv", csv_chunks([table]), head.warnings)
    if request.format == "geojson":
        shapes = [shape for shape in areas.shapes() for _ in times]
        return Document("geojson", as_features(members, [(table, shapes)]), head.warnings)
    return Document("json", as_rows(members, "aggregates", [table]), head.warnings)


def _at_time(asking: Asking, areas: Areas, time: int) -> tuple[NamedColumns, list[Notice]]:
    asking.require_bands(time)
    area, points, weight = areas.members(time)
    lacks = asking.lacks_raster(points)
    known = lacks.sum(axis=1) == 0
    left_out = [] if known.all() else [_left_out(asking, areas, area, weight, lacks)]
    area, points, weight = area[known], points[known], weight[known]
    sums = np.bincount(area, weight, len(areas.ids)).astype(float)
    filled, area = np.unique(area, return_inverse=True)
    table: NamedColumns = {
        name: np.full(len(areas.ids), np.nan) for name in [*asking.question.names, "probability_highest"]
    }
    warnings = [*left_out, *notices.of_points(asking, points), *notices.means_from_variance(asking, points, weight)]
    if len(filled):
        draws = mean_draws(asking.predictor, points, area, weight, asking.quantity)
        if areas.request.total:
            draws *= sums[filled, None] * (KM_A_DEGREE**2 if areas.weighting == "area" else 1)
        highest = draws == draws.max(axis=0)
        found = summarise_draws(draws, asking.question) | {
            "probability_highest": (highest / highest.sum(axis=0)).mean(axis=1)
        }
        for name, values in found.items():
            table[name][filled] = values
        if asking.reads.coordinates and (far := asking.predictor.is_far(points.coordinates)).any():
            names = listed([areas.labels[number] for number in filled[np.unique(area[far])]])
            warnings.append(notices.far_from_data(f"Places in {names} are", asking.predictor))
    if empty := [areas.labels[number] for number in np.setdiff1d(np.arange(len(areas.ids)), filled)]:
        warnings.append(notices.empty_areas(empty))
    table["places"] = np.bincount(filled[area], minlength=len(areas.ids))
    return table | ({} if areas.people is None else {"population": sums}), warnings


def _left_out(asking: Asking, areas: Areas, area: Integers, weight: Floats, lacks: Flags) -> Notice:
    lost, whole = (np.bincount(area, weight * counts) for counts in (lacks.any(axis=1), 1))
    shares = lost / np.maximum(whole, 1e-300)
    worst = f"{100 * shares.max():.3g}% of that of {quoted(areas.labels[shares.argmax()])}"
    return notices.no_data(
        asking, lacks, f"{100 * lost.sum() / whole.sum():.3g}% of all weight is left out, and {worst}"
    )
