"""The times of a fit's rows, and of the places that it is asked about."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.axis import Axis
from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.table import Table
from isopleth.text.cells import MISSING_MARKS, plain_name
from isopleth.text.dates import spell
from isopleth.text.phrases import quoted
from isopleth.text.times import WHOLE_NUMBER, FaultAt, parse_times, steps_on
from schemas.base import Remedy
from schemas.model import CalendarStep, ModelSpec

NO_TIME = -1

_TIME_WORDS = re.compile(
    r"(.*[_ .])?(year|yr|date|datetime|time|timestamp|month|week|day|quarter|period|season|wave|round"
    r"|jahr|datum|jaar|ann[ée]e|a[ñn]o|anno|fecha)([_ .].*)?"
)
_COLUMNS_SEARCHED, _CELLS_SEARCHED = 200, 20


class RowTimes(NamedTuple):
    """Each row's step, or `NO_TIME`, and the axis."""

    step: Integers
    axis: Axis


def read_times(table: Table, model: ModelSpec) -> RowTimes:
    assert model.time is not None
    return read_time_column(table, table.require(model.time, "/model/time"), model.time_step)


def read_time_column(table: Table, column: str, step: CalendarStep | int | None) -> RowTimes:
    """The axis runs through every row that has a time, whether or not the fit can use it."""
    texts, position, fault = _distinct(table, column)
    if not texts:
        raise invalid("/model/time", f"No row has a time in {quoted(column)}.")
    times, clocks = parse_times(texts, fault, column)
    if times.are_dates and all(map(WHOLE_NUMBER.fullmatch, texts)):
        first = np.datetime64(int(times.values[0]), "D")
        detail = f"The numbers in {quoted(column)} were read as dates: {texts[0]} is {first}."
        table.reading.warn("numbers_as_dates", detail)
    if step is not None and isinstance(step, int) == times.are_dates:
        kinds = (
            "dates, so give day, week, month, quarter or year" if times.are_dates else "whole numbers, so give a number"
        )
        raise invalid("/model/time_step", f"{quoted(column)} holds {kinds}.")
    if step is None and len(set(clocks)) > 1:
        detail = (
            f'{quoted(column)} has times of day, which are too fine for an axis. Set model.time_step, to "day" say.'
        )
        found = fault(next(at for at, clock in enumerate(clocks) if clock != clocks[0]), detail)
        raise InvalidInputError([found._replace(remedies=[Remedy.to_set("/model/time_step", "day")])])
    axis = Axis.through(times, step)
    if axis.length == 1:
        advice = "Leave model.time out" if step is None else "Use a finer model.time_step, or leave model.time out"
        timeless = Remedy.to_remove("/model/time", "Leave model.time out" if step is None else "leave model.time out")
        detail = f"Every row has the same time, {axis.label(0)}, so nothing can change. {advice}."
        raise invalid("/model/time", detail, [Remedy.to_choose("/model/time_step"), timeless] if step else [timeless])
    if axis.length > (most := table.reading.limits.max_times):
        example = '"month"' if axis.has_dates else f"{axis.step * 10 ** len(str(axis.length // most))}"
        detail = (
            f"The times of {quoted(column)} run {axis}, which makes {axis.length:,} times, and the limit is {most:,} "
            f"(ISOPLETH_MAX_TIMES). Check those two ends, or bin the times with model.time_step, such as {example}."
        )
        raise invalid("/model/time", detail, [Remedy.to_choose("/model/time_step")])
    return RowTimes(np.append(axis.locate(times.values)[0], NO_TIME)[position], axis)


def read_known_times(table: Table, name: str, axis: Axis) -> Integers:
    """Each place's step on a fit's axis or past it, or `NO_TIME`. A column `time` serves if the fit's is absent."""
    column = table.find(name) or table.find("time")
    if column is None:
        return np.full(table.num_rows, NO_TIME)
    texts, position, fault = _distinct(table, column)
    return np.append(steps_on(axis, texts, fault, table.reading.limits), NO_TIME)[position]


def warn_of_pooled_times(table: Table, used: Flags, site: Integers, named: Collection[str]) -> None:
    """For a model without time: say if places repeat under a column that looks like one."""
    if len(site) == len(np.unique(site)):
        return
    for column in time_columns(table, named):
        with suppress(InvalidInputError):
            texts, code, _ = _distinct(table, column)
            code, visited = code[used], site[code[used] >= 0]
            if len(np.unique(visited * len(texts) + code[code >= 0])) > len(np.unique(visited)):
                table.reading.warn(
                    "times_pooled",
                    f"Places repeat under {quoted(column)}, which looks like a time, "
                    f"and all {len(texts):,} of its values "
                    f"were pooled into one map. To let the map change, set model.time to {quoted(column)}.",
                    [Remedy.to_set("/model/time", column)],
                )
                return


def time_columns(table: Table, named: Collection[str]) -> Iterator[str]:
    """Those that look like times by their name or their first cells, apart from the ``named`` ones."""
    taken = set(map(plain_name, named))
    for position, column in enumerate(table.names[:_COLUMNS_SEARCHED]):
        name = plain_name(column)
        if name not in taken and (_TIME_WORDS.fullmatch(name) or _begins_with_dates(table, position)):
            yield column


def _begins_with_dates(table: Table, position: int) -> bool:
    cells = [cell for cell in table.load(position)[:_CELLS_SEARCHED].tolist() if cell]
    return bool(cells) and all(isinstance(cell, str) and spell(cell).is_date for cell in cells)


def _distinct(table: Table, column: str) -> tuple[list[str], Integers, FaultAt]:
    """A column's distinct texts, each row's position among them or -1, and the fault of a text at its first row."""
    coded = table.coded(column)
    kept = [code for code, text in enumerate(coded.texts) if text.lower() not in MISSING_MARKS]
    position = np.full(len(coded.texts) + 1, -1)
    position[kept] = np.arange(len(kept))
    position = position[coded.codes]
    return (
        [coded.texts[code] for code in kept],
        position,
        lambda at, detail: table.fault(int(np.argmax(position == at)), column, detail),
    )
