"""Which format a column of times is in, where no one text shows it.

202103 is a month, a week or a plain number. The column's name decides, or else the axis that each reading would give.
"""

import re
from collections.abc import Sequence

import numpy as np

from isopleth.axis import Axis, Times
from isopleth.text.calendars import WEEK_FORMATS, part_start
from isopleth.text.dates import marked_week, span_of_years, spell, year_and_part
from isopleth.text.elapsed import spelled_out
from isopleth.text.time_names import name_words, names_a_time, unit_named, weeks_named

WHOLE_NUMBER = re.compile(r"-?\d{1,15}(\.0*)?", re.ASCII)
# Those that number the parts of a year.
PART_FORMATS = ("iso_week", "cdc_week", "month", "quarter", "half_year", "day_of_year")
# From 1970 to 2050.
_SPREADSHEET_DAYS = (25_569, 54_789)
_LONGEST_SPAN = 10
# How many half-months, fortnights and dekads a year has.
_OTHER_PARTS = (24, 26, 27, 36)

type Pairs = Sequence[tuple[int, int]]


def guess_format(texts: Sequence[str], column: str, *, needs_dates: bool = False) -> str | None:
    """None where each text speaks for itself, as a date or a plain number does."""
    unit = unit_named(column)
    if weeks := [week for text in texts if (week := marked_week(text))]:
        return None if (found := _choose_weeks(weeks, column, are_marked=True)) == "iso_week" else found
    if unit != "week" and _are_spans(texts, is_named=unit == "year"):
        return "year_span"
    if _are_spreadsheet_days(texts, is_likely=needs_dates or names_a_time(column)):
        return "spreadsheet"
    pairs = [pair for text in texts if (pair := year_and_part(text))]
    if len(pairs) <= len(texts) / 2:
        return None
    # The digits after the year, and None for any that a sign parts from it.
    digits = {len(text.partition(".")[0]) - 4 if WHOLE_NUMBER.fullmatch(text) else None for text in texts}
    parts = {part for _, part in pairs}
    # SE is the "semana epidemiológica" above such times, and a standard error anywhere else.
    if (unit == "week" or name_words(column) == "se") and 3 not in digits:
        return _choose_weeks(pairs, column)
    if unit in ("quarter", "half_year") and _is_valid(unit, pairs) and (digits == {1} or parts & {2, 3}):
        return unit
    if len(pairs) < len(texts):
        return None
    if digits == {2} and _is_valid("month", pairs):
        return "month"
    if len(pairs) == len(dict(pairs)):
        # With one to a year, they may be financial years, as 201617 is.
        return None
    if digits == {1}:
        likely = "half_year" if parts == {1, 2} and len(pairs) > 3 else "quarter"
    elif digits == {3}:
        likely = "day_of_year"
    elif _have_short_years(pairs):
        return None
    elif unit != "month" and len(parts - set(range(13))) > (len(pairs) > 12):
        # One 13 among a year's months is a slip, or a thirteenth period.
        likely = _choose_weeks(pairs, column)
    else:
        return None
    days = [day for pair in pairs if (day := part_start(likely, *pair)) is not None]
    return likely if len(days) == len(pairs) and filled_share(days) >= 0.5 else None


def filled_share(times: Sequence[int], *, are_dates: bool = True) -> float:
    """Of the steps of the axis through some times."""
    return len(set(times)) / Axis.through(Times(np.array(times), are_dates)).length


def could_be_spreadsheet_days(numbers: Sequence[float]) -> bool:
    return _SPREADSHEET_DAYS[0] <= min(numbers) and max(numbers) < _SPREADSHEET_DAYS[1]


def _choose_weeks(pairs: Pairs, column: str, *, are_marked: bool = False) -> str:
    """The two calendars have a week 53 in different years, so the right one has each week and leaves no hole."""
    named = weeks_named(column)
    if named in WEEK_FORMATS:
        return named
    order = ["cdc_week", "iso_week"] if named and not are_marked else ["iso_week", "cdc_week"]
    valid = [weeks for weeks in order if _is_valid(weeks, pairs)] or order[:1]
    if are_marked and not named:
        return valid[0]
    return min(valid, key=lambda weeks: (part_start(weeks, *max(pairs)) or 0) - (part_start(weeks, *min(pairs)) or 0))


def _have_short_years(pairs: Pairs) -> bool:
    """Whether a year's parts run from 1 to their last and begin anew, as its 26 fortnights or 36 dekads do."""
    last = max(part for _, part in pairs)
    return last in _OTHER_PARTS and any((year + 1, 1) in pairs for year, part in pairs if part == last)


def _is_valid(time_format: str, pairs: Pairs) -> bool:
    return all(part_start(time_format, *pair) is not None for pair in pairs)


def _are_spans(texts: Sequence[str], *, is_named: bool) -> bool:
    """2005-06 could be a month, so it takes the name of a year, or another span that could not."""
    spans = {text: span for text in texts if (span := span_of_years(text))}
    likely = [text for text, (first, last) in spans.items() if year_and_part(text) is None or last - first == 1]
    if len(likely) <= len(texts) / 2:
        # Spans of several years, such as 2001-05, are all as long and follow one another.
        lengths = {last - first for first, last in spans.values()}
        if len(spans) < max(len(texts), 3) or len(lengths) > 1 or max(lengths) > _LONGEST_SPAN:
            return False
    return (is_named and len(texts) > 1) or not all(spell(text).is_date for text in spans)


def _are_spreadsheet_days(texts: Sequence[str], *, is_likely: bool) -> bool:
    """By their values alone, only months can be told from any other numbers, since they are unevenly spaced."""
    if not all(re.fullmatch(r"\d{5}(\.\d*)?", text, re.ASCII) for text in texts):
        return False
    if not could_be_spreadsheet_days(list(map(float, texts))):
        return False
    days = [spell(spelled_out(text, "spreadsheet")).day_first or 0 for text in texts]
    return is_likely or (len(texts) > 2 and Axis.through(Times(np.array(days), True)).unit == "month")
