"""A time that is split over columns: a year, and a month, week, quarter or day of it."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Integers
from isopleth.errors import InvalidInputError
from isopleth.inputs.table import Table
from isopleth.inputs.times.columns import likely_times, present_texts
from isopleth.text.cells import Coded
from isopleth.text.dates import full_year, month_named, span_of_years
from isopleth.text.phrases import quoted
from isopleth.text.time_names import TimeUnit, name_words, names_shifted_years, unit_named

_MOST_PARTS: dict[TimeUnit, int] = {
    "half_year": 2,
    "quarter": 4,
    "month": 12,
    "week": 53,
    "day": 366,
    "day_of_year": 366,
}
_PART = re.compile(r"(w|wk|week|ew|kw|q|quarter|m|h|s)?[ .]?(\d{1,3})", re.ASCII | re.IGNORECASE)
_MARKS: dict[str, TimeUnit] = {"q": "quarter", "m": "month", "h": "half_year", "s": "half_year"}
_SPELLINGS = {"month": "{}-{:02}", "week": "{}-{:02}", "quarter": "{}-Q{}", "half_year": "{}-H{}"}
_YEAR = re.compile(r"(?:18|19|20|21)?\d\d", re.ASCII)


class Parts(NamedTuple):
    """A column of the parts of years: each row's number or -1, and their unit if the name or the cells give one."""

    numbers: Integers
    unit: TimeUnit | None
    are_words: bool


class SplitTime(NamedTuple):
    """The whole times as texts, in which a week is written as 2021-03, and the columns that gave the rest of them."""

    whole: Coded
    unit: TimeUnit
    others: list[str]


def unit_spelled(text: str) -> TimeUnit | None:
    """Of a part of a year that says what it is, as March, W3 and Q3 do."""
    if (found := _PART.fullmatch(text)) and found[1]:
        return _MARKS.get(found[1][0].lower(), "week")
    return "month" if month_named(text) else None


def read_parts(table: Table, column: str) -> Parts | None:
    coded, unit, numbers = present_texts(table, column), unit_named(column), []
    if unit == "year" or column in table.time_formats or not 0 < len(coded.texts) <= 366:
        return None
    for text in coded.texts:
        number = int(found[2]) if (found := _PART.fullmatch(text)) else month_named(text)
        if number is None:
            return None
        unit = unit_spelled(text) or unit
        numbers.append(number)
    # A larger number counts on through the years. One such among many is a slip, which must not pass for that.
    if sum(number > _MOST_PARTS[unit or "week"] for number in numbers) > (len(numbers) > _MOST_PARTS["month"]):
        return None
    return Parts(coded.spread(numbers, -1), unit, any(text[0].isalpha() for text in coded.texts))


def join_time(table: Table, column: str, unit: TimeUnit | None = None) -> SplitTime | None:
    """None where ``column`` orders the rows by itself, unless a ``unit`` says that it is a part of the year."""
    parts = read_parts(table, column)
    if parts is None or (year_column := years_beside(table, column)) is None or has_shifted_years(table, year_column):
        return None
    coded = present_texts(table, year_column)
    year = coded.spread([full_year(text) if _YEAR.fullmatch(text) else -1 for text in coded.texts], -1)
    fields, others = [year, parts.numbers], [year_column]
    is_forced, unit = unit is not None or parts.are_words, parts.unit or unit
    if unit == "day" and (months := _months_beside(table, column)):
        fields.insert(1, months[1])
        others.append(months[0])
    is_known = np.min(fields, axis=0) >= 0
    if not is_known.any():
        return None
    distinct, position = np.unique(np.column_stack(fields)[is_known], axis=0, return_inverse=True)
    unit = unit or _unit_at_new_year(distinct)
    if unit is None or not (is_forced or _begins_anew(distinct)):
        return None
    detail = f"{quoted(year_column)} is read together with {quoted(column)}, and this is not a year such as 2021."
    table.refuse((year < 0) & (coded.codes >= 0) & (parts.numbers >= 0), year_column, detail)
    spelling = "{}-{:02}-{:02}" if len(fields) == 3 else _SPELLINGS.get(unit, "{}-{:03}")
    codes = np.full(table.num_rows, -1)
    codes[is_known] = position
    whole = Coded(codes, [spelling.format(*time) for time in distinct.tolist()])
    return SplitTime(whole, "day_of_year" if unit == "day" and len(fields) == 2 else unit, others)


def years_beside(table: Table, column: str) -> str | None:
    """The column of years whose name is most like that of ``column``, as `epi_year` is like `epi_week`."""
    found = []
    for name in likely_times(table, [column]):
        with suppress(InvalidInputError):
            texts, unit = present_texts(table, name).texts, unit_named(name)
            years = [
                text for text in texts if (_YEAR.fullmatch(text) and (unit or len(text) == 4)) or span_of_years(text)
            ]
            # Under its own name, a slip must not hide the column.
            if years and (2 * len(years) >= len(texts) if unit == "year" else unit is None and years == texts):
                found.append(name)
    own = set(name_words(column).split())

    def unlikeness(name: str) -> tuple[bool, int, bool, int]:
        words = set(name_words(name).split())
        return has_shifted_years(table, name), -len(words & own), unit_named(name) is None, len(words - own)

    return min(found, key=unlikeness, default=None)


def has_shifted_years(table: Table, column: str) -> bool:
    """Such a year does not say in which year of the calendar a month lies."""
    return names_shifted_years(column) or any(map(span_of_years, present_texts(table, column).texts))


def _months_beside(table: Table, column: str) -> tuple[str, Integers] | None:
    for name in likely_times(table, [column]):
        with suppress(InvalidInputError):
            if (parts := read_parts(table, name)) and parts.unit == "month":
                return name, parts.numbers
    return None


def _begins_anew(times: Integers) -> bool:
    """Whether the last numbers of some sorted times fail to count on from one year or month to the next."""
    gaps = np.diff(times[:, -1])
    is_new = (np.diff(times[:, :-1], axis=0) != 0).any(axis=1)
    return bool(((gaps[is_new] < 0) | (gaps[is_new] > gaps[~is_new].max(initial=1))).any())


def _unit_at_new_year(times: Integers) -> TimeUnit | None:
    """For numbers of no named unit: that in which a year's last is followed by the next one's first."""
    ends = {
        last
        for (year, last), following in zip(times.tolist(), times[1:].tolist(), strict=False)
        if following == [year + 1, 1]
    }
    if not ends or max(ends) < times[:, 1].max():
        return None
    return "month" if ends == {12} else "week" if ends <= {52, 53} else None
