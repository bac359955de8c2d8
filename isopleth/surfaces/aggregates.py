"""The posterior of weighted means over areas, from joint draws."""

import numpy as np
import shapely
from scipy.sparse import csc_array

from isopleth.arrays import Floats, Integers
from isopleth.exports.csv_text import csv_chunks
from isopleth.inputs.reading import listed
from isopleth.limits import Limits
from isopleth.prediction import notices
from isopleth.prediction.effects import SmoothEffects
from isopleth.prediction.formats import Columns, Document, as_features, as_rows, describe
from isopleth.prediction.predictor import Points, Predictor
from isopleth.prediction.summaries import Question, average_over_noise, inverse, summarise_draws
from isopleth.sphere import to_cartesian
from isopleth.surfaces.areas import Areas
from isopleth.surfaces.joint import joint_errors
from schemas.aggregates import AggregateCreate
from schemas.predictions import Target


def aggregate(predictor: Predictor, request: AggregateCreate, limits: Limits) -> Document:
    areas = Areas(predictor, request, limits)
    area, points, weight = areas.members()
    filled, area = np.unique(area, return_inverse=True)
    warnings = areas.warnings
    found = {name: np.empty(0) for name in [*Question(threshold=request.threshold).names, "probability_highest"]}
    if len(filled):
        draws = mean_draws(predictor, points, area, weight, request.target)
        found = summarise_draws(draws, Question(request.level, request.threshold))
        highest = draws == draws.max(axis=0)
        found["probability_highest"] = (highest / highest.sum(axis=0)).mean(axis=1)
        if not predictor.dataset.sites_are_regions and (far := predictor.is_far(points.coordinates)).any():
            names = listed([areas.ids[number] for number in filled[np.unique(area[far])]])
            warnings.append(notices.far_from_data(f"Places in {names} are", predictor))
    if empty := [areas.ids[number] for number in np.setdiff1d(np.arange(len(areas.ids)), filled)]:
        warnings.append(notices.empty_areas(empty))
    table: Columns = {"id": np.array(areas.ids, dtype=object)}
    for name, values in found.items():
        table[name] = np.full(len(areas.ids), np.nan)
        table[name][filled] = values
    table["places"] = np.bincount(filled[area], minlength=len(areas.ids))
    described = describe(predictor, request, warnings)
    if described.approximation:
        described.approximation += "; errors drawn jointly at a bounded number of points in each area"
    head = dict(described) | {"weighting": areas.weighting}
    if request.format == "csv":
        return Document("csv", csv_chunks([table]), warnings)
    if request.format == "geojson":
        shapes: list[shapely.Geometry | None] = areas.shapes()
        return Document("geojson", as_features(head, [(table, shapes)]), warnings)
    return Document("json", as_rows(head, "aggregates", [table]), warnings)


def mean_draws(predictor: Predictor, points: Points, area: Integers, weight: Floats, target: Target) -> Floats:
    """Each area's weighted mean in each draw, shape ``(num_areas, num_draws)``; every area must have a place."""
    effects, link = predictor.effects, predictor.link(target)
    shares = csc_array((weight / np.bincount(area, weight)[area], (area, np.arange(len(area)))))
    totals = np.zeros((shares.shape[0], len(effects.draws)))
    if isinstance(effects, SmoothEffects):
        errors, anchor = joint_errors(effects, to_cartesian(points.coordinates), area, shares.data)

    def values(rows: slice) -> tuple[Integers, Floats]:
        mixture = predictor.mixture(points[rows], target)
        if mixture.variances is None:
            value = inverse(link, mixture.means)
        elif isinstance(effects, SmoothEffects):
            eta = mixture.means + np.sqrt(mixture.variances) * errors[anchor[rows]]
            value = average_over_noise(link, eta, np.sqrt(effects.nugget_variance))
        else:
            # Independent effects average out over an area, as a nugget does; an observed site keeps its own.
            new = mixture.variances.any(axis=1)
            value = inverse(link, mixture.means)
            value[new] = average_over_noise(link, mixture.means[new], effects.draws.parameter("field_sd"))
        touched = np.unique(area[rows])
        return touched, shares[:, rows][touched] @ value

    for touched, part in predictor.in_chunks(values, len(points)):
        totals[touched] += part
    return totals
