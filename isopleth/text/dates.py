"""Dates from text, however people spell them, where the spelling leaves no doubt.

dateutil guesses the order of day and month anew for each text, and reads neither quarters nor weeks.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = "january february march april may june july august september october november december"

_CLOCK = re.compile(r"(.*?\d)(?:[t ]\s*(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?)?")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(?:(\d\d?)\2)?(\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /]?(\d{4})")
_WEEK = re.compile(r"(\d{4})-?w(\d\d?)")
_MONTH = re.compile(r"(\d{4})-?m(\d\d?)")
_WORDS = re.compile(r"[a-z]+|\d+")
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)?")


class Spelling(NamedTuple):
    """What a text may mean, as days since 1970: with the day first, and with the month first. None if no date."""

    day_first: int | None
    month_first: int | None
    clock: str = ""

    @property
    def is_date(self) -> bool:
        return self.day_first is not None or self.month_first is not None


def spell(text: str) -> Spelling:
    """The clock, if there is one, is returned as written, less any zone: a reading belongs to its own local day."""
    matched = _CLOCK.fullmatch(text.lower()) if len(text) < 60 and text.isascii() else None
    if matched is None:
        return Spelling(None, None)
    text, clock = matched[1], "" if not (matched[2] or "").strip("0:.") else matched[2]
    # 2005-06 is June, but 2005-6 and 2005.6 are likelier a span of years and a fraction.
    if (parts := _YEAR_FIRST.fullmatch(text)) and (parts[4] or (len(parts[3]) == 2 and parts[2] != ".")):
        day = _day(parts[1], parts[3], parts[4] or 1)
    elif parts := _YEAR_LAST.fullmatch(text):
        if parts[3] is None:
            day = _day(parts[4], parts[1], 1) if parts[2] != "." or len(parts[1]) == 2 else None
        else:
            # Nobody puts the month first between full stops.
            month_first = None if parts[2] == "." else _day(parts[4], parts[1], parts[3])
            return Spelling(_day(parts[4], parts[3], parts[1]), month_first, clock)
    elif parts := _QUARTER.fullmatch(text):
        day = _day(parts[1] or parts[4], 3 * int(parts[2] or parts[3]) - 2, 1)
    elif parts := _MONTH.fullmatch(text):
        day = _day(parts[1], parts[2], 1)
    elif parts := _WEEK.fullmatch(text):
        day = None
        with suppress(ValueError):
            day = date.fromisocalendar(int(parts[1]), int(parts[2]), 1).toordinal() - _EPOCH
    else:
        day = _with_a_months_name(text)
    return Spelling(day, day, clock)


def compact_dates(texts: Sequence[str]) -> list[int] | None:
    """Days since 1970, if every text is a date written as 20050131, or every one a month written as 200501."""
    matches = [_COMPACT.fullmatch(text) for text in texts]
    days = [_day(parts[1], parts[2], parts[3] or 1) if parts else None for parts in matches]
    return None if None in days or len(set(map(len, texts))) > 1 else [day or 0 for day in days]


def are_spans_of_years(texts: Sequence[str]) -> bool:
    """Whether each of several texts could as well be a year and the next, as 2005-06 is."""
    parts = [re.fullmatch(r"(\d{4})[-/](\d\d)", text) for text in texts]
    return len(parts) > 1 and all(one and (int(one[1]) + 1) % 100 == int(one[2]) for one in parts)


def _with_a_months_name(text: str) -> int | None:
    words = [word for word in _WORDS.findall(text) if word not in ("st", "nd", "rd", "th", "of")]
    names, numbers = [word for word in words if word.isalpha()], sorted(filter(str.isdigit, words), key=len)
    if len(names) != 1 or len(names[0]) < 3 or list(map(len, numbers)) not in ([4], [1, 4], [2, 4]):
        return None
    month = next((number for number, name in enumerate(_MONTHS.split(), 1) if name.startswith(names[0])), 0)
    return _day(numbers[-1], month, numbers[0] if len(numbers) == 2 else 1)


def _day(year: str, month: str | int, day: str | int) -> int | None:
    try:
        return date(int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
