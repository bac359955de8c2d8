"""The times of a fit's rows, and of the places that it is asked about."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.axis import Axis, Times
from isopleth.errors import InvalidInputError, invalid
from isopleth.inputs.responses import drop_or_refuse
from isopleth.inputs.table import Table
from isopleth.inputs.times.columns import likely_indexes, likely_times, present_texts
from isopleth.inputs.times.doubts import warn_of_assumptions, warn_of_gaps, warn_of_missing_years, warn_of_stray_weeks
from isopleth.inputs.times.split import join_time, read_parts
from isopleth.text.calendars import WEEK_FORMATS
from isopleth.text.cells import Coded, plain_name
from isopleth.text.elapsed import spelled_out
from isopleth.text.phrases import listed, quoted
from isopleth.text.time_formats import WHOLE_NUMBER, guess_format
from isopleth.text.time_names import TimeUnit, unit_named
from isopleth.text.times import (
    FaultAt,
    ParsedTimes,
    could_be_local_midnights,
    parse_times,
    read_in_format,
    steps_on,
    whole_numbers,
)
from schemas.base import Remedy
from schemas.model import CalendarStep, ModelSpec

NO_TIME = -1

_UNITS: dict[str | None, TimeUnit] = {
    "iso_week": "week",
    "cdc_week": "week",
    "month": "month",
    "quarter": "quarter",
    "half_year": "half_year",
    "day_of_year": "day_of_year",
}


class RowTimes(NamedTuple):
    """Each row's step, or `NO_TIME`; the axis; and any other columns that hold a part of the time."""

    step: Integers
    axis: Axis
    other_columns: Collection[str] = ()


def read_times(table: Table, model: ModelSpec, named: Collection[str] = ()) -> RowTimes:
    """``named`` are the model's columns, of which none is taken for a part of the time."""
    assert model.time is not None
    column = table.require(model.time, "/model/time")
    return read_time_column(table, column, model.time_step, model.time_format, named)


def read_time_column(
    table: Table, column: str, step: CalendarStep | int | None, stated: str | None = None, named: Collection[str] = ()
) -> RowTimes:
    """The axis runs through every row that has a time, whether or not the fit can use it."""
    split = None if stated == "number" else join_time(table, column, _UNITS.get(stated))
    if split and not stated and set(map(plain_name, named)) & set(map(plain_name, split.others)):
        split = None
    coded, others = (split.whole, split.others) if split else (present_texts(table, column), [])
    texts, fault = coded.texts, _fault_at_first_row(table, column, coded)
    if not texts:
        raise invalid("/model/time", f"No row has a time in {quoted(column)}.", [Remedy.to_choose("/model/time")])
    time_format = stated or table.time_formats.get(column)
    if not time_format and split:
        time_format = guess_format(texts, f"{column} week") if split.unit == "week" else split.unit
    elif not time_format:
        time_format = guess_format(texts, column, needs_dates=isinstance(step, str))
    parsed = None if stated else _kept_as_numbers(texts, time_format, step)
    parsed = parsed or parse_times(texts, fault, column, time_format)
    axis = replace(_axis_through(parsed, step, column, fault), time_format=parsed.time_format)
    _check_length(axis, step, column, table.reading.limits.max_times)
    steps = axis.locate(parsed.times.values)[0]
    if not stated:
        warn_of_assumptions(table, column, texts[0], parsed, others)
    if not stated and not split:
        warn_of_missing_years(table, column, named)
    if split and split.unit == "week":
        warn_of_stray_weeks(table, column, others[0], texts)
    warn_of_gaps(table, column, axis, steps)
    return RowTimes(coded.spread(steps, NO_TIME), axis, others)


def drop_untimed(table: Table, model: ModelSpec, times: RowTimes, used: Flags) -> Flags:
    """The ``used`` rows, less those that lack their time or a part of it."""
    for column in times.other_columns:
        used = used & ~drop_or_refuse(table, model, column, used & (present_texts(table, column).codes < 0))
    return used & ~drop_or_refuse(table, model, table.require(model.time or "", ""), used & (times.step == NO_TIME))


def read_known_times(table: Table, name: str, axis: Axis) -> Integers:
    """Each place's step on a fit's axis or past it, or `NO_TIME`. A column `time` serves if the fit's is absent."""
    column = table.find(name) or table.find("time")
    if column is None:
        return np.full(table.num_rows, NO_TIME)
    unit = unit_named(name) or _UNITS.get(axis.time_format)
    split = join_time(table, column, unit) if axis.has_dates and unit else None
    coded = split.whole if split else present_texts(table, column)
    texts = coded.texts
    if axis.has_dates and unit and not split and axis.time_format in _UNITS and read_parts(table, column):
        detail = f"{quoted(column)} has no year. Give the 'year' too, or a whole date: the fit's times run {axis}."
        table.refuse(coded.codes >= 0, column, detail)
    if split and split.unit == "week" and axis.time_format not in WEEK_FORMATS:
        texts = [text.replace("-", "-W") for text in texts]
    elif axis.has_dates and column in table.time_formats:
        texts = [spelled_out(text, table.time_formats[column]) for text in texts]
    return coded.spread(steps_on(axis, texts, _fault_at_first_row(table, column, coded), table.reading.limits), NO_TIME)


def time_columns(table: Table, named: Collection[str]) -> Iterator[str]:
    """Those that look like times, apart from the ``named`` ones. Of a time in several columns, only the finest."""
    likely, coarser = list(likely_times(table, named)), set[str]()
    for column in likely:
        with suppress(InvalidInputError):
            coarser.update(split.others if (split := join_time(table, column)) else ())
    return (column for column in likely if column not in coarser)


def warn_of_pooled_times(
    table: Table, used: Flags, site: Integers, named: Collection[str], times: RowTimes | None = None
) -> None:
    """Say if places repeat under a column that looks like a time, and that the model does not use."""
    if times is not None:
        site, named = site * times.axis.length + times.step[used], [*named, *times.other_columns]
    if len(site) == len(np.unique(site)) or (times is not None and times.axis.is_binned):
        return
    indexes = likely_indexes(table, named, site, np.flatnonzero(used))
    for column in chain(time_columns(table, named), indexes):
        with suppress(InvalidInputError):
            split = join_time(table, column)
            code, texts = split.whole if split else present_texts(table, column)
            code, visited = code[used], site[code[used] >= 0]
            if len(np.unique(visited * len(texts) + code[code >= 0])) > len(np.unique(visited)):
                under = quoted(column) + (f" with {listed(split.others)}" if split else "")
                pooled = f"all {len(texts):,} of its values were pooled into one map"
                pooled = pooled if times is None else "its values were pooled within each of the fit's times"
                table.reading.warn(
                    "times_pooled",
                    f"Places repeat under {under}, which looks like a time, and {pooled}. To let the map change"
                    f"{'' if times is None else ' with it'}, set model.time to {quoted(column)}.",
                    [Remedy.to_set("/model/time", column)],
                )
                return


def _kept_as_numbers(texts: list[str], time_format: str | None, step: CalendarStep | int | None) -> ParsedTimes | None:
    """Whole numbers keep their own spelling in answers, if reading them as dates would change none of their steps."""
    if isinstance(step, str) or time_format is None or not all(map(WHOLE_NUMBER.fullmatch, texts)):
        return None
    numbers = whole_numbers(texts)
    if time_format not in _UNITS and step is not None:
        return ParsedTimes(numbers, (), None)
    if time_format not in (*_UNITS, "spreadsheet"):
        return None
    if all(len(text) == 6 and read_in_format(text, "month").is_date for text in texts):
        return None
    days = [read_in_format(text, time_format).day_first for text in texts]
    if None in days:
        return ParsedTimes(numbers, (), None) if np.ptp(numbers.values) < len(texts) else None
    steps = [Axis.through(times).locate(times.values)[0] for times in (numbers, Times(np.array(days), True))]
    counts_on = time_format == "spreadsheet" or len({text[:4] for text in texts}) == 1
    return ParsedTimes(numbers, (), time_format) if counts_on and np.array_equal(steps[0], steps[1]) else None


def _axis_through(parsed: ParsedTimes, step: CalendarStep | int | None, column: str, fault: FaultAt) -> Axis:
    times = parsed.times
    if step is not None and isinstance(step, int) == times.are_dates:
        kinds = (
            "dates, so give day, week, month, quarter or year" if times.are_dates else "whole numbers, so give a number"
        )
        raise invalid("/model/time_step", f"{quoted(column)} holds {kinds}.", [Remedy.to_choose("/model/time_step")])
    clocks = [spelling.clock for spelling in parsed.spellings]
    if step is None and len(set(clocks)) > 1:
        advice, remedy = 'Set model.time_step, to "day" say', ("/model/time_step", "day")
        detail = f"{quoted(column)} has times of day, which are too fine for an axis."
        if could_be_local_midnights(parsed.spellings):
            detail = f"{quoted(column)} has two times of day in UTC, as a local midnight has in summer and in winter."
            advice, remedy = "Set model.time_format to local_midnight", ("/model/time_format", "local_midnight")
        at = next(at for at, clock in enumerate(clocks) if clock != clocks[0])
        raise InvalidInputError([fault(at, f"{detail} {advice}.")._replace(remedies=[Remedy.to_set(*remedy)])])
    if parsed.time_format == "%tw" and step in (None, "week"):
        return Axis.restarting(times.values, 7)
    return Axis.through(times, step)


def _check_length(axis: Axis, step: CalendarStep | int | None, column: str, most: int) -> None:
    if axis.length == 1:
        advice = "Leave model.time out" if step is None else "Use a finer model.time_step, or leave model.time out"
        detail = f"Every row has the same time, {axis.label(0)}, so nothing can change. {advice}."
        timeless = Remedy.to_remove("/model/time", "Leave model.time out" if step is None else "leave model.time out")
        raise invalid("/model/time", detail, [Remedy.to_choose("/model/time_step"), timeless] if step else [timeless])
    if axis.length > most:
        example = '"month"' if axis.has_dates else f"{axis.step * 10 ** len(str(axis.length // most))}"
        detail = (
            f"The times of {quoted(column)} run {axis}, which makes {axis.length:,} times, and the limit is {most:,} "
            f"(ISOPLETH_MAX_TIMES). Check those two ends, or bin the times with model.time_step, such as {example}."
        )
        raise invalid("/model/time", detail, [Remedy.to_choose("/model/time_step")])


def _fault_at_first_row(table: Table, column: str, coded: Coded) -> FaultAt:
    return lambda at, detail: table.fault(int(np.argmax(coded.codes == at)), column, detail)
