"""What was assumed in reading a column of times, and what is odd about the axis that it gave."""

from collections.abc import Collection, Sequence

import numpy as np

from isopleth.arrays import Integers
from isopleth.axis import Axis
from isopleth.inputs.table import Table
from isopleth.inputs.times.split import has_shifted_years, read_parts, years_beside
from isopleth.text.cells import plain_name
from isopleth.text.dates import FIRST_SHORT_YEAR, year_and_part
from isopleth.text.phrases import listed, quoted
from isopleth.text.time_formats import WHOLE_NUMBER, could_be_spreadsheet_days
from isopleth.text.times import ParsedTimes, could_be_local_midnights
from schemas.base import Remedy

_FORMAT = "/model/time_format"
_READ_AS = {
    "iso_week": "ISO's weeks, which begin on Monday",
    "cdc_week": "the CDC's weeks, which begin on Sunday",
    "quarter": "quarters",
    "half_year": "half-years",
    "day_of_year": "days of the year",
    "spreadsheet": "a spreadsheet's dates",
    "year_span": "spans of years, each under its first",
    "local_midnight": "local midnights that were sent in UTC",
}
# An axis with fewer empty steps is too short to be called empty.
_FEWEST_EMPTY = 5
# A year and a part of it in one number, as in 1852 and 1901, skip at least so far at a new year.
_LEAST_SKIP = 28
_LAST_OF_A_YEAR = {"month": 12, "week": 52}


def warn_of_assumptions(table: Table, column: str, text: str, parsed: ParsedTimes, others: Sequence[str]) -> None:
    """``text`` is that of the first time, and ``others`` are the columns that were joined to ``column``."""
    times, spellings, time_format = parsed
    if time_format == "spreadsheet" and not times.are_dates:
        advice = "set model.time_format to spreadsheet"
        detail = f"The numbers in {quoted(column)} look like a spreadsheet's dates. For dates in the answers, {advice}."
        table.reading.warn("times_assumed", detail, [Remedy.to_set(_FORMAT, "spreadsheet", advice)])
    if column in table.time_formats or not (times.are_dates or time_format == "year_span"):
        return
    first = np.datetime64(int(times.values[0]), "D") if times.are_dates else times.values[0]
    kind = _READ_AS.get(time_format or "")
    remedies = [Remedy.to_choose(_FORMAT)]
    if others:
        detail = f"{quoted(column)} was read together with {listed(others)}{f', as {kind}' if kind else ''}."
        table.reading.warn("times_assumed", f"{detail} To take it alone, set model.time_format to number.", remedies)
    elif WHOLE_NUMBER.fullmatch(text):
        detail = f"The numbers in {quoted(column)} were read as {kind or 'dates'}: {text} is {first}."
        table.reading.warn("numbers_as_dates", detail, remedies)
    elif kind:
        table.reading.warn(
            "times_assumed", f"The times in {quoted(column)} were read as {kind}: {quoted(text)} is {first}.", remedies
        )
    elif any(spelling.has_short_year for spelling in spellings):
        detail = (
            f"The years of two digits in {quoted(column)} were put between {FIRST_SHORT_YEAR} and "
            f"{FIRST_SHORT_YEAR + 99}: {quoted(text)} is {first}. If that is wrong, write years with four digits."
        )
        table.reading.warn("times_assumed", detail, [Remedy.to_edit(table.where)])
    if could_be_local_midnights(spellings):
        advice = "set model.time_format to local_midnight"
        detail = (
            f"The times in {quoted(column)} are in UTC and share their time of day, so {quoted(text)} may be a local "
            f"midnight, which begins the next day. It was read as {first}. If it is one, {advice}."
        )
        table.reading.warn("times_in_utc", detail, [Remedy.to_set(_FORMAT, "local_midnight", advice)])


def warn_of_missing_years(table: Table, column: str, named: Collection[str]) -> None:
    """For months or weeks without a year of the calendar, whose order is wrong if they pass a new year."""
    parts = read_parts(table, column)
    if parts is None or parts.unit not in _LAST_OF_A_YEAR:
        return
    numbers, years = np.unique(parts.numbers[parts.numbers >= 0]), years_beside(table, column)
    last = _LAST_OF_A_YEAR[parts.unit]
    reaches_both_ends = numbers[0] <= 1 and numbers[-1] >= last
    if not reaches_both_ends or (years and plain_name(years) in map(plain_name, named)):
        return
    if years and has_shifted_years(table, years):
        cause = f"the years of {quoted(years)} do not begin in January"
    elif years is None and np.diff(numbers).max() > last / 6:
        cause = "the rows give no year"
    else:
        return
    table.reading.warn(
        "times_assumed",
        f"The {parts.unit}s of {quoted(column)} were put in the order of their numbers, since {cause}. If they pass "
        "a new year, that order is wrong: add a column 'year' with the year of the calendar.",
        [Remedy.to_edit(table.where)],
    )


def warn_of_stray_weeks(table: Table, column: str, years: str, texts: Sequence[str]) -> None:
    """30 December 2019 is in week 1 of 2020. Beside the year of its date, that week lands a year early."""
    weeks = set(filter(None, map(year_and_part, texts)))
    for year, week in sorted(weeks):
        own = year + 1 if week == 1 else year - 1
        neighbours = {(own - 1, 52), (own, 2)} if week == 1 else {(own, 51), (own + 1, 1)}
        if week in (1, 52) and (own, week) not in weeks and neighbours <= weeks:
            table.reading.warn(
                "sparse_times",
                f"Week {week} of {own} has no row, but that of {year} has. If {quoted(years)} is the year of a date "
                f"and not that of its week in {quoted(column)}, those rows lie a year out. Correct their year.",
                [Remedy.to_edit(table.where)],
            )
            return


def warn_of_gaps(table: Table, column: str, axis: Axis, steps: Integers) -> None:
    """An axis that is largely empty comes of a misread format, a slip in one time, or too fine a step."""
    filled = np.unique(steps)
    empty = axis.length - len(filled)
    widest = int(np.diff(filled).argmax())
    before, after = axis.labels(filled[widest : widest + 2])
    skips_at_new_year = not axis.has_dates and int(after) % 100 == 1 and _LEAST_SKIP <= int(after) - int(before) < 100
    if empty < (_FEWEST_EMPTY if skips_at_new_year else max(len(filled), _FEWEST_EMPTY)):
        return
    advice, remedies = "set a coarser model.time_step", [Remedy.to_choose("/model/time_step")]
    if not axis.has_dates:
        is_serial = could_be_spreadsheet_days([axis.first, axis.first + axis.step * (axis.length - 1)])
        kind = "a spreadsheet's dates" if is_serial else "dates or weeks"
        advice += f", or model.time_format if these numbers stand for {kind}"
        remedies.append(Remedy.to_set(_FORMAT, "spreadsheet") if is_serial else Remedy.to_choose(_FORMAT))
    table.reading.warn(
        "sparse_times",
        f"The times of {quoted(column)} run {axis}, but {empty:,} of those {axis.length:,} steps have no row. The "
        f"widest gap is from {before} to {after}. If the gaps are not real, correct the times, or {advice}.",
        remedies,
    )
