"""From a request for means or totals over areas to its answer."""

import numpy as np
import shapely

from isopleth.answers import notices, skew
from isopleth.answers.areas import OVERALL, Areas
from isopleth.answers.asking import Asking
from isopleth.answers.formats import Document, as_csv, as_features, as_rows, describe, time_columns
from isopleth.arrays import Flags, Floats, Integers, NamedColumns
from isopleth.geometry.sphere import KM_A_DEGREE
from isopleth.limits import Limits
from isopleth.prediction.averages import mean_draws
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.summaries import summarise_draws
from isopleth.rasters.raster import Raster
from isopleth.text.phrases import listed, quoted
from schemas.aggregates import AggregateCreate
from schemas.base import Notice, Remedy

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
    added = [OVERALL] * (areas.has_overall and not areas.overall_has_members)
    ids = np.array([*areas.ids, *added], dtype=object)
    labels, forecasts = time_columns(predictor, np.tile(times, len(ids)), max(times))
    table: NamedColumns = {
        "id": np.repeat(ids, len(times)),
        **labels,
        **found,
        **forecasts,
    }
    if areas.names is not None:
        table.setdefault("name", np.repeat(np.array([*areas.names, *[None] * len(added)], dtype=object), len(times)))
    # Each time warns of the same things, and the latest of the farthest forecast.
    latest = {notice.code: notice for _, some in sorted(zip(times, warnings, strict=True)) for notice in some}
    others = [*latest.values(), *skew.runaway_means(asking, found), *notices.mean_not_median(asking)]
    others += _doubts_of_a_total(areas) if request.total else []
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
        return Document("csv", as_csv(members, [table]), head.warnings)
    if request.format == "geojson":
        shapes = areas.shapes()
        shapes += [shapely.union_all(shapes) if any(shapes) else None for _ in added]
        return Document(
            "geojson", as_features(members, [(table, [one for one in shapes for _ in times])]), head.warnings
        )
    return Document("json", as_rows(members, "aggregates", [table]), head.warnings)


def _at_time(asking: Asking, areas: Areas, time: int) -> tuple[NamedColumns, list[Notice]]:
    asking.require_bands(time)
    area, points, weight = areas.members(time)
    lacks = asking.lacks_raster(points)
    known = lacks.sum(axis=1) == 0
    left_out = [] if known.all() else [_left_out(asking, areas, area, weight, lacks)]
    area, points, weight = area[known], points[known], weight[known]
    sums, places = (np.bincount(area, each, len(areas.ids)) for each in (weight, None))
    warnings = [*left_out, *notices.of_points(asking, points)]
    if empty := [areas.labels[number] for number in np.flatnonzero(places == 0)]:
        warnings.append(notices.empty_areas(empty))
    is_combined = areas.has_overall and not areas.overall_has_members
    if is_combined:
        sums, places = np.append(sums, sums.sum()), np.append(places, places.sum())
    table: NamedColumns = {
        name: np.full(len(places), np.nan) for name in [*asking.question.names, "probability_highest"]
    }
    if len(filled := np.flatnonzero(places)):
        draws = mean_draws(asking.predictor, points, filled.searchsorted(area), weight, asking.quantity)
        if is_combined:
            draws = np.vstack([draws, np.average(draws, axis=0, weights=sums[filled[:-1]])])
        if areas.request.total:
            draws *= sums[filled, None] * (KM_A_DEGREE**2 if areas.weighting == "area" else 1)
        found = summarise_draws(draws, asking.question)
        for name, values in found.items():
            table[name][filled] = values
        rivals = filled < len(places) - areas.has_overall
        highest = draws[rivals] == draws[rivals].max(axis=0, initial=-np.inf)
        table["probability_highest"][filled[rivals]] = (highest / highest.sum(axis=0)).mean(axis=1)
        warnings += skew.in_areas(asking, points, weight, found)
        if asking.reads.coordinates and (far := asking.predictor.is_far(points.coordinates)).any():
            names = listed([areas.labels[number] for number in np.unique(area[far])])
            warnings.append(notices.far_from_data(f"Places in {names} are", asking.predictor))
    table["places"] = places
    return table | ({} if areas.people is None else {"population": sums.astype(float)}), warnings


def _doubts_of_a_total(areas: Areas) -> list[Notice]:
    """A rate adds up to something only when it is multiplied by what it is a rate of."""
    request, predictor = areas.request, areas.predictor
    model, has_outlines = predictor.posterior.model, predictor.geography.outlines is not None
    has_sizes = bool(model.trials or model.exposure or model.disaggregate or model.family == "bernoulli")
    if areas.weighting == "equal" and (has_sizes or predictor.family.link.name == "logit"):
        finding = "The response is a rate, and this total adds up the regions' rates, which means nothing."
    elif areas.weighting == "area" and has_sizes and areas.is_areal and request.weighting is None:
        finding = "The response is a rate, and this total multiplies it by square kilometres, so it is no count."
    elif areas.weighting == "equal" and not (predictor.family.is_count or request.weighting or request.groups):
        finding = "Each region counts once, so its total is only its mean."
    else:
        return []
    remedies = [Remedy.to_choose("/points", phrase="send weighted 'points'")]
    if has_outlines:
        remedies.insert(0, Remedy.to_choose("/population", phrase="send a 'population'"))
    if has_sizes and request.polygons is None:
        remedies.insert(0, Remedy.to_set("/weighting", "size", "set 'weighting' to 'size'"))
    elif has_outlines and not has_sizes:
        remedies.append(Remedy.to_set("/weighting", "area", "set 'weighting' to 'area' for square kilometres"))
    advice = ", or ".join(one.phrase or "" for one in remedies)
    detail = f"{finding} Its 'weighting' is '{areas.weighting}'. For a real sum, {advice}."
    return [Notice(code="total_of_rates", detail=detail, remedies=remedies)]


def _left_out(asking: Asking, areas: Areas, area: Integers, weight: Floats, lacks: Flags) -> Notice:
    lost, whole = (np.bincount(area, weight * counts) for counts in (lacks.any(axis=1), 1))
    shares = lost / np.maximum(whole, 1e-300)
    worst = f"{100 * shares.max():.3g}% of that of {quoted(areas.labels[shares.argmax()])}"
    return notices.no_data(
        asking, lacks, f"{100 * lost.sum() / whole.sum():.3g}% of all weight is left out, and {worst}"
    )
