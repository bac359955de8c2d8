"""Times from text, as whole numbers or dates, and their steps on a fit's axis."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import MAXYEAR
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.axis import Axis, Times
from isopleth.errors import Fault, InvalidInputError
from isopleth.limits import Limits
from isopleth.text.calendars import WEEK_FORMATS, part_start, weeks_in
from isopleth.text.cells import cell_text
from isopleth.text.dates import Spelling, full_year, marked_week, span_of_years, spell, year_and_part
from isopleth.text.elapsed import ELAPSED_FORMATS, spelled_out
from isopleth.text.faults import refuse
from isopleth.text.phrases import quoted
from isopleth.text.time_formats import PART_FORMATS, WHOLE_NUMBER, filled_share
from schemas.base import Remedy

# The fault of one of several texts, by its position among them.
FaultAt = Callable[[int, str], Fault]

# From this hour in UTC it is already the next day somewhere.
_FIRST_HOUR_AHEAD = 11
_ORDERS = ("day_first", "month_first")
_SHORTEST_MONTH = 28
# Of whole numbers, so many must be dates such as 20050131 for the rest to be slips.
_NEARLY_ALL = 0.9


class ParsedTimes(NamedTuple):
    """Some times, what each text showed if they are dates, and the format in which later texts are to be read."""

    times: Times
    spellings: Sequence[Spelling]
    time_format: str | None


def steps_on(axis: Axis, sent: Sequence[object], fault: FaultAt, limits: Limits) -> Integers:
    """The steps of some times that a request gives, as answers spell them or as the fit's rows did."""
    texts = [cell_text(one) for one in sent]
    if not texts:
        return np.empty(0, dtype=np.int64)

    def refuse_where(wrong: Flags | list[bool], what: str) -> None:
        refuse(
            np.asarray(wrong), lambda at: fault(at, f"The time {quoted(texts[at])} {what}: the fit's times run {axis}.")
        )

    time_format = axis.time_format
    if not axis.has_dates and time_format in PART_FORMATS:
        year = str(axis.first)[:4]
        refuse_where(
            [text.isdigit() and not _is_in_year(text, year, time_format) for text in texts],
            f"is not in {year}. To pass a new year, fit again with model.time_format '{time_format}'",
        )
        time_format = None
    elif axis.has_dates and time_format in WEEK_FORMATS and axis.unit == "month":
        could_be_months = [bool(year_and_part(text)) and read_in_format(text, "month").is_date for text in texts]
        refuse_where(could_be_months, "could be a week or a month, so give a whole date")
    elif axis.has_dates and time_format not in PART_FORMATS and all(map(_is_compact_month, texts)):
        time_format = "month"
    if not axis.has_dates and all(map(WHOLE_NUMBER.fullmatch, texts)):
        time_format = "number"
    times = parse_times(texts, fault, "time", time_format, is_whole_column=False).times
    step, miss = axis.locate(times.values)
    refuse_where([times.are_dates != axis.has_dates] * len(texts), "is not a date" if axis.has_dates else "is a date")
    refuse_where(step < 0, "lies before the first")
    refuse_where(miss != 0, "lies between two steps")
    refuse_where(step >= axis.length + limits.max_times, f"lies over {limits.max_times:,} steps ahead")
    return step


def for_a_stack(axis: Axis, times: Sequence[object]) -> Axis:
    """A raster's times are not the rows', so 2021-03 is there a month if all of them could be months."""
    are_months = all(read_in_format(cell_text(time), "month").is_date for time in times)
    has_parts = any(year_and_part(cell_text(time)) for time in times)
    return replace(axis, time_format=None) if are_months and has_parts and axis.has_dates else axis


def parse_times(
    texts: Sequence[str], fault: FaultAt, column: str, time_format: str | None = None, *, is_whole_column: bool = True
) -> ParsedTimes:
    """Dates that speak for themselves are read in any format but `number` and `year_span`."""
    if time_format == "year_span":
        return ParsedTimes(_first_years(texts, fault, column, is_whole_column), (), time_format)
    is_whole = np.array([bool(WHOLE_NUMBER.fullmatch(text)) for text in texts])
    spellings = [] if time_format == "number" else [read_in_format(text, time_format) for text in texts]
    is_date = np.array([spelling.is_date for spelling in spellings] or [False] * len(texts))
    may_be_numbers = time_format in (None, "number") or not (is_whole_column or any(map(year_and_part, texts)))
    # Whichever kind most of them are, the others are the faults.
    are_numbers = may_be_numbers and is_date.sum() < _NEARLY_ALL * is_whole.sum()
    wrong = ~is_whole if are_numbers or time_format == "number" else ~is_date

    def unreadable(at: int) -> Fault:
        flaw, formats = _flaw(texts[at], time_format, wrong)
        return _in_doubt(fault(at, f"{quoted(texts[at])} in {quoted(column)} {flaw}"), formats)

    refuse(wrong, unreadable)
    if are_numbers:
        return ParsedTimes(whole_numbers(texts), (), None)
    if is_whole_column and time_format is None:
        _refuse_other_readings(texts, spellings, fault, column)
    days, order = _in_one_order(texts, spellings, fault, column, time_format)
    if time_format == "local_midnight" or (time_format is None and _begin_months_abroad(days, spellings)):
        days = days + np.array([is_late_in_utc(spelling) for spelling in spellings])
        spellings = [one._replace(clock="") if one.is_utc else one for one in spellings]
        time_format = "local_midnight"
    return ParsedTimes(Times(days, True), spellings, time_format or order)


def whole_numbers(texts: Sequence[str]) -> Times:
    return Times(np.array([int(text.partition(".")[0]) for text in texts]), False)


def is_late_in_utc(spelling: Spelling) -> bool:
    """Whether a time could be the midnight that begins the next day, east of Greenwich."""
    clock = re.fullmatch(r"(\d\d):(?:00|15|30|45)[:.0]*", spelling.clock)
    return spelling.is_utc and clock is not None and int(clock[1]) >= _FIRST_HOUR_AHEAD


def could_be_local_midnights(spellings: Sequence[Spelling]) -> bool:
    """JavaScript writes dates so. Summer time gives a place two such clocks."""
    clocks = {one.clock for one in spellings}
    return all(one.is_utc for one in spellings) and len(clocks) <= 2 and any(map(is_late_in_utc, spellings))


def _begin_months_abroad(days: Integers, spellings: Sequence[Spelling]) -> bool:
    if not could_be_local_midnights(spellings):
        return False
    local = (days + np.array([is_late_in_utc(one) for one in spellings])).astype("datetime64[D]")
    # Noon is a usual clock for a bare date, and the last of the month a usual date for a month.
    return bool((local == local.astype("datetime64[M]")).all()) and not all(one.clock[:2] == "12" for one in spellings)


def read_in_format(text: str, time_format: str | None) -> Spelling:
    """`spell`, with what the format says of numbers and of weeks."""
    if time_format in ELAPSED_FORMATS:
        text = spelled_out(text, time_format)
    elif time_format in PART_FORMATS and (pair := year_and_part(text)):
        day = part_start(time_format, *pair)
        # A fit of quarters may be asked about 2021-04, which is April.
        if time_format in WEEK_FORMATS or text.isdigit() or not spell(text).is_date:
            return Spelling(day, day)
    return spell(text, time_format if time_format in (*WEEK_FORMATS, "%tw") else "iso_week")


def _is_compact_month(text: str) -> bool:
    return len(text) == 6 and read_in_format(text, "month").is_date and text.isdigit()


def _is_in_year(text: str, year: str, time_format: str) -> bool:
    return text.startswith(year) and read_in_format(text, time_format).is_date


def _in_doubt(fault: Fault, formats: Sequence[str] = ()) -> Fault:
    """With its remedies: to state one of ``formats``, or to correct the time."""
    choice = [Remedy.to_choose("/model/time_format", formats)] if formats else []
    return fault._replace(remedies=[*choice, Remedy.to_edit(fault.pointer)])


def _flaw(text: str, time_format: str | None, wrong: Flags) -> tuple[str, Sequence[str]]:
    """Why a text is no time, and the formats in which it might be one."""
    week = marked_week(text) or (year_and_part(text) if time_format in WEEK_FORMATS else None)
    if week and 1 < week[0] < MAXYEAR:
        whose = {"cdc_week": "the CDC's", "%tw": "Stata's"}.get(time_format or "", "ISO's")
        advice = "Correct it, or give the date on which each week begins."
        return f"is not one of {whose} weeks, which count from 1: {weeks_in(week[0])}. {advice}", ()
    if time_format not in (None, *_ORDERS) and WHOLE_NUMBER.fullmatch(text):
        return f"is no time in the format {time_format}. Correct it, or set model.time_format to number.", ["number"]
    if (pair := year_and_part(text)) and pair[1] > 12 and not text.isdigit():
        return "is no month. If these are weeks, set model.time_format to iso_week or cdc_week.", list(WEEK_FORMATS)
    if wrong.all():
        advice = "Give the first day of each period, as in 2005-01-31, or number the times in their order."
        return f"is not a kind of date or period that can be read, with a year of four digits. {advice}", ()
    return "is not a time like the others. Use whole numbers throughout, or dates such as 2005-01-31.", ()


def _first_years(texts: Sequence[str], fault: FaultAt, column: str, is_whole_column: bool) -> Times:
    if all(map(WHOLE_NUMBER.fullmatch, texts)):
        return whole_numbers(texts)
    spans = [
        span_of_years(text) or (not is_whole_column and re.fullmatch(r"[0-9]{4}", text) and (int(text),))
        for text in texts
    ]
    refuse(
        np.array([not span for span in spans]),
        lambda at: fault(at, f"{quoted(texts[at])} in {quoted(column)} is not a span of years, such as 2016/17."),
    )
    known = [span for span in spans if span]
    if is_whole_column:
        for earlier, later in pairwise(sorted(set(known))):
            if later[0] < earlier[-1] or later[-1] - later[0] != earlier[-1] - earlier[0]:
                at, other = known.index(later), texts[known.index(earlier)]
                detail = (
                    f"The spans of years {quoted(other)} and {quoted(texts[at])} in {quoted(column)} overlap or differ "
                    "in length. Keep spans that follow one another, or number the times in their order."
                )
                raise InvalidInputError([_in_doubt(fault(at, detail))])
    return Times(np.array([span[0] for span in known]), False)


def _refuse_other_readings(texts: Sequence[str], spellings: Sequence[Spelling], fault: FaultAt, column: str) -> None:
    """Of a column of dates that could as well be something else."""
    spans = [span_of_years(text) for text in texts]
    if len(texts) > 1 and all(span and span[1] - span[0] == 1 for span in spans):
        doubt = "could be a month or a span of two years. Set model.time_format to month or year_span."
        formats = ["month", "year_span"]
    elif all(one.has_short_year for one in spellings) and _could_lack_years(texts, spellings):
        doubt = "does not show which of its numbers is the year. Write years with four digits, as in 2022-10-01."
        formats = []
    else:
        return
    raise InvalidInputError([_in_doubt(fault(0, f"{quoted(texts[0])} in {quoted(column)} {doubt}"), formats)])


def _could_lack_years(texts: Sequence[str], spellings: Sequence[Spelling]) -> bool:
    """Oct-22 may be a day of October, and 22-10-05 may begin with its year."""
    if len(texts) < 2:
        return False
    numbers = [re.findall(r"\d+", text) for text in texts]
    days = [one.day_first or one.month_first or 0 for one in spellings]
    if all(len(found) == 1 for found in numbers):
        values = {int(found[0]) for found in numbers}
        is_monthly = len(values) < _SHORTEST_MONTH and filled_share(days) > 0.5 and np.diff(sorted(days)).min() < 365
        return values <= set(range(1, 32)) and not is_monthly
    swapped = [spell(re.sub(r"^\d\d(?=\D)", lambda year: str(full_year(year[0])), text)) for text in texts]
    others = [one.day_first for one in swapped if one.day_first is not None and not one.has_short_year]
    return len(others) == len(texts) and max(others) - min(others) < max(days) - min(days)


def _in_one_order(
    texts: Sequence[str], spellings: Sequence[Spelling], fault: FaultAt, column: str, time_format: str | None
) -> tuple[Integers, str | None]:
    """The days, and whether the day or the month comes first if that matters."""
    by_order = {order: tuple(getattr(one, order) for one in spellings) for order in _ORDERS}
    if by_order["day_first"] == by_order["month_first"]:
        return np.array(by_order["day_first"]), None
    possible = [order for order, days in by_order.items() if None not in days]
    if time_format in _ORDERS:
        detail = f"in {quoted(column)} is no date with its {time_format.replace('_', ' ')}."
        refuse(
            np.array([day is None for day in by_order[time_format]]),
            lambda at: fault(at, f"{quoted(texts[at])} {detail}"),
        )
        possible = [time_format]
    if len(possible) == 1:
        return np.array(by_order[possible[0]]), possible[0]
    at = next(at for at, one in enumerate(spellings) if one.day_first != one.month_first)
    doubt = "could have its day or its month first, and no other date tells which"
    advice = "Set model.time_format to day_first or month_first, or write"
    if not possible:
        at = next(at for at, one in enumerate(spellings) if one.day_first is None)
        doubt, advice = "has its month first, and other dates their day", "Write"
    detail = f"{quoted(texts[at])} in {quoted(column)} {doubt}. {advice} dates as year-month-day, such as 2005-01-31."
    raise InvalidInputError([_in_doubt(fault(at, detail), possible)])
