"""Completes what a request gives for its places, and refuses what cannot be completed."""

from collections.abc import Iterator

import numpy as np

from isopleth.answers.asking import Asking
from isopleth.arrays import Flags, Floats, Integers
from isopleth.dataset import Points
from isopleth.errors import InvalidInputError, pointer
from isopleth.expressions import FUNCTIONS
from isopleth.inputs.places import Places
from isopleth.inputs.times import NO_TIME
from isopleth.text.phrases import quoted
from schemas.base import Remedy, printable


def locate(asking: Asking, places: Places) -> tuple[Floats, Integers]:
    """Give each place what the terms read: a region by its coordinates, or coordinates by its region."""
    geography, reads = asking.predictor.geography, asking.reads
    coordinates, region = places.coordinates, places.region
    if (by_region := np.isnan(coordinates[:, 0]) & (region >= 0)).any():
        coordinates = coordinates.copy()
        coordinates[by_region] = geography.region_coordinates[region[by_region]]
    if reads.coordinates:
        detail = "The fit has no outline to place this region by. Give 'lon' and 'lat'."
        places.table.refuse(np.isnan(coordinates[:, 0]), None, detail)
    if (reads.region or (reads.place and geography.has_groups_by_region)) and (unnamed := region < 0).any():
        region = region.copy()
        region[unnamed] = geography.regions_at(coordinates[unnamed])
    return coordinates, region


def at_their_times(asking: Asking, places: Places) -> tuple[Integers, Integers]:
    """The place and the time of each prediction. One without a time of its own is answered at each of the request's.

    If that has none, a region is answered at every time and a coordinate at the last.
    """
    count, asked = asking.predictor.dataset.num_times, asking.times
    is_own, is_region = places.time != NO_TIME, np.isnan(places.coordinates[:, 0]) & (places.region >= 0)
    if not asking.reads.place and any(term.varies_in_time for term in asking.reads.terms):
        is_region = np.isnan(places.coordinates[:, 0])
    repeats = np.where(is_own, 1, len(asked) or np.where(is_region, count, 1))
    asking.limits.check("max_places", int(repeats.sum()), "places and times")
    place = np.repeat(np.arange(len(repeats)), repeats)
    turn = np.arange(len(place)) - (np.cumsum(repeats) - repeats)[place]
    by_default = asked[turn] if len(asked) else np.where(is_region[place], turn, count - 1)
    return place, np.where(is_own[place], places.time[place], by_default)


def require_covariates(asking: Asking, places: Places, place: Integers, points: Points, needed: Flags) -> None:
    """Refuse the ``needed`` points that lack a covariate or have one that cannot be; ``place`` is the row of each."""
    predictor = asking.predictor
    lacking, faults = predictor.lacking(points, asking.quantity) & needed[:, None], []
    for column in np.flatnonzero(lacking.any(axis=0)):
        rows, name = np.flatnonzero(lacking[:, column]), predictor.dataset.covariates[column].name
        detail = f"The covariate {quoted(name)} is missing" + (f" at {len(rows):,} places." if len(rows) > 1 else ".")
        if len(regions := np.unique(points.region[rows])) and regions[0] >= 0:
            detail += f" It has no one value in {asking.list_regions(regions, 5)}{when(asking, points, rows)}."
        advice = f"Give it with each place, or once (covariate.{printable(name)}=VALUE), or use the target 'field'"
        detail, remedies = f"{detail} {advice}.", [Remedy.to_choose(pointer("covariates", name), phrase=advice)]
        if name == predictor.posterior.model.time:
            detail = f"Each time has a coefficient of its own, and there is none{when(asking, points, rows)}."
            remedies = []
        faults.append(places.table.fault(int(place[rows[0]]), name, detail, remedies))
    for wrong, name, detail in impossible_values(asking, points):
        if (wrong := wrong & needed).any():
            faults.append(places.table.fault(int(place[wrong.argmax()]), name, detail))
    if faults:
        raise InvalidInputError(faults)


def require_sizes(asking: Asking, places: Places, place: Integers, points: Points, needed: Flags) -> None:
    if len(rows := np.flatnonzero(needed & lacks_size(points))):
        key = asking.predictor.size_name or ""
        column = asking.predictor.posterior.model.size_column
        detail = f"{quoted(column)} changes over time, and the region has none{when(asking, points, rows)}."
        advice = f"Give it with the place (in a GET, {key}=VALUE)."
        raise InvalidInputError([places.table.fault(int(place[rows[0]]), column, f"{detail} {advice}")])


def lacks_size(points: Points) -> Flags:
    return np.isnan(points.size if points.earlier is None else points.size + points.earlier.size)


def impossible_values(asking: Asking, points: Points) -> Iterator[tuple[Flags, str, str]]:
    """Each kind of place at which the model has no value, with the column at fault and the reason."""
    covariates = asking.predictor.dataset.covariates
    for end in filter(None, (points, points.earlier)):
        for expression in asking.reads.expressions:
            for column, function in expression.factors:
                if function is not None:
                    name, (_, refuses, requirement) = covariates[column].name, FUNCTIONS[function]
                    detail = f"{quoted(expression.name)} needs {quoted(name)} to be {requirement}."
                    yield refuses(end.covariate_values[:, column]), name, detail
        for term in asking.reads.terms:
            if (refusal := term.refusal(end)) is not None:
                yield refusal[0], term.spec.over or "", refusal[1]


def without_impossible_cells(asking: Asking, points: Points, given: Floats | None = None) -> Points:
    """Take a cell that the model has no value for, such as a 0 under `log`, as one without data; but none ``given``."""
    columns = {asking.predictor.dataset.covariates[column].name: column for column in asking.raster_columns}
    for wrong, name, _ in list(impossible_values(asking, points)) if columns else ():
        if (column := columns.get(name)) is not None:
            for end in filter(None, (points, points.earlier)):
                end.covariate_values[wrong if given is None else wrong & np.isnan(given[:, column]), column] = np.nan
    return points


def when(asking: Asking, points: Points, rows: Integers) -> str:
    """To end a sentence about the first of some places."""
    axis = asking.predictor.dataset.axis
    since = "" if asking.since is None or axis is None else f" or at {axis.label(asking.since)}"
    return "" if axis is None else f" at {axis.label(int(points.time[rows[0]]))}{since}"
