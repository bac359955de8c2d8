"""What the rows' places call for: a time, strata, and a field."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Integers
from isopleth.errors import InvalidInputError
from isopleth.inputs import column_roles as roles
from isopleth.inputs.groups import count_distinct, find_dividers, numbered
from isopleth.inputs.screening.bands import span_of
from isopleth.inputs.suggestion.draft import Draft
from isopleth.inputs.times import RowTimes, read_time_column, time_columns
from isopleth.model.families import FAMILIES
from isopleth.text.phrases import counted, listed, quoted
from schemas.base import Remedy

# With ever new places, this many rows at each time make it a round of a survey, and not the day of a visit.
_ROWS_A_ROUND = 30
# Fewer places say too little of the smoothness, and with more its further parameter makes a fit slow.
_PLACES_FOR_SMOOTHNESS = (100, 5_000)


class PlaceCodes(NamedTuple):
    """A number for each row's point and for its region, where rows have them; and whether regions have neighbours."""

    point: Integers | None
    region: Integers | None
    has_graph: bool

    @property
    def are_points(self) -> bool:
        """A region's one point for all its rows is only its centroid."""
        if self.point is None or self.region is None or not self.has_graph:
            return self.point is not None
        return count_distinct(self.point, self.region) > count_distinct(self.region)


def choose_time(draft: Draft, place: Integers) -> Integers:
    """Returns a number for each row's place and time."""
    readable: dict[str, RowTimes] = {}
    for column in time_columns(draft.table, set(draft.table.names) - set(draft.others)):
        try:
            readable[column] = read_time_column(draft.table, column, None)
        except InvalidInputError as error:
            with suppress(InvalidInputError):
                if count_distinct(place, draft.table.coded(column).codes) > count_distinct(place):
                    detail = f"Places repeat under {quoted(column)}, which cannot be the time as it stands. {error}"
                    draft.choose("time", detail, is_plain=False)
    repeating = [name for name, times in readable.items() if count_distinct(place, times.step) > count_distinct(place)]
    rounds = [name for name, times in readable.items() if len(place) >= _ROWS_A_ROUND * count_distinct(times.step)]
    if not (columns := repeating or rounds):
        if readable:
            draft.choose("time", f"No place has two values of {listed(readable, 3)}, so all rows make one map.")
        return place
    column, (step, axis, _) = columns[0], readable[columns[0]]
    span = f"{quoted(column)}, which runs from {axis.label(0)} to {axis.label(axis.length - 1)}"
    if repeating:
        doubt = f" The time could also be {listed(columns[1:], 3)}." if columns[1:] else ""
        detail = f"Places repeat under {span}, so the map changes over time.{doubt}"
    else:
        doubt = " Leave the time out to pool them into one map, which is much quicker."
        detail = f"The rows fall into {count_distinct(step):,} rounds under {span}, at ever new places.{doubt}"
    draft.choose("time", detail, is_plain=not doubt, time=column)
    return numbered(place, step)


def choose_strata(draft: Draft, cell: Integers) -> None:
    exposure = draft.model.get("exposure")
    if not exposure or roles.exposure_columns([exposure], draft.response)[0].kind == "expected":
        return
    table, people = draft.table, draft.table.coded(exposure).codes
    taken = {*table.names} - {*draft.others} | {exposure, draft.model.get("time"), *time_columns(table, ())}
    codes = {}
    for name in find_dividers(table, numbered(cell), np.ones(table.num_rows, dtype=bool), taken):
        with suppress(InvalidInputError):
            codes[name] = table.coded(name).codes
    by, unknown = [], []
    for name in codes:
        group = numbered(cell, *(codes[other] for other in codes if other != name))
        texts = table.coded(name).texts
        if roles.names_strata(name) or (all(map(span_of, texts)) and not any(map(str.isdigit, texts))):
            by.append(name)
        # Levels that have the same people are no strata, and the screening says what else they may be.
        elif count_distinct(group, people) > count_distinct(group):
            by.append(name)
            unknown.append(name)
    if by:
        draft.reasons = [reason for reason in draft.reasons if reason.topic != "exposure" or not reason.plain]
        draft.choose("exposure", f"{quoted(exposure)} is taken as the population of each stratum.")
        detail = (
            f"The rows of a place are told apart by {listed(by)}. Expected counts are worked out from these strata, "
            "so the map is a relative risk that their mix does not distort."
        )
        doubt = f" Check that {listed(unknown)} divides the people, as age and sex do." if unknown else ""
        draft.choose("strata", detail + doubt, is_plain=not doubt, standardise={"by": by})


def choose_field(draft: Draft, places: PlaceCodes, place: Integers) -> None:
    family, count = FAMILIES[draft.model["family"]], count_distinct(place)
    has_own_spread = bool(family.parameters) and "standard_error" not in draft.model
    if places.are_points:
        detail = f"The rows lie at {counted(count, 'point')}, and a smooth surface predicts between them."
        draft.choose("field", detail, field={"type": "gp"})
        _choose_smoothness(draft, count)
    elif places.region is None:
        detail = "No column looks like coordinates or a region. Name those that place the rows."
        draft.choose("field", detail, is_plain=False, field={"type": "gp"})
    elif not places.has_graph:
        detail = (
            "The rows lie in regions, but without polygons or neighbours nothing can be smoothed in space. Send them."
        )
        draft.choose("field", detail, is_plain=False, field={"type": "iid"})
    elif has_own_spread and count == len(place):
        detail = (
            f"Each of {count:,} regions has one row, whose noise takes what is not spatial, so ICAR takes the rest."
        )
        draft.choose("field", detail, field={"type": "icar"})
    else:
        detail = f"The rows lie in {counted(count, 'region')}, and BYM2 lets the data say how alike neighbours are."
        draft.choose("field", detail, field={"type": "bym2"})


def _choose_smoothness(draft: Draft, num_places: int) -> None:
    least, most = _PLACES_FOR_SMOOTHNESS
    remedies = []
    if FAMILIES[draft.model["family"]].is_count:
        why = "counts say little about it"
    elif num_places < least:
        why = "so few places say little about it"
    elif num_places > most or "time" in draft.model:
        why = "estimating it would slow a fit of this size. The kernel matern frees it"
        remedies.append(Remedy.to_set("/model/field/kernel", "matern"))
    else:
        detail = f"Measurements at {num_places:,} places can show how rough the surface is, so its smoothness is free."
        draft.choose("smoothness", detail, field={"type": "gp", "kernel": "matern"})
        return
    draft.choose("smoothness", f"The smoothness is fixed, since {why}.", remedies=remedies)
