"""What the text of one date or period may mean, however people spell it.

dateutil guesses the order of day and month anew for each text, and reads neither quarters nor weeks.
"""

import re
import unicodedata
from typing import NamedTuple

from isopleth.text.calendars import WEEK_FORMATS, WEEKDAYS, day_number, part_start, week_start

# English, French, Spanish, Portuguese and German.
_MONTHS = (
    "january janvier enero janeiro januar",
    "february fevrier febrero fevereiro februar",
    "march mars marzo marco marz mrz",
    "april avril abril",
    "may mai mayo maio",
    "june juin junio junho juni",
    "july juillet julio julho juli",
    "august aout agosto",
    "september septembre septiembre setembro",
    "october octobre octubre outubro oktober",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dezember",
)
_FILLERS = re.compile(r"st|nd|rd|th|er|of|de|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
_LONGEST = 60
# A year of two digits lies in the hundred years from this one.
FIRST_SHORT_YEAR = 1950
_SIGNS = str.maketrans({"–": "-", "—": "-", "‐": "-", "−": "-", "年": "-", "月": "-", "日": ""})

_CLOCK = re.compile(
    r"(.*?)(?:(?<=\d)(?:t|,? +)(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(z|utc|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)(?:\2(\d\d?))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(?:(\d\d?)\2(?=\d\d)|(?=\d{4}))(\d{4}|\d\d)")
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)")
_YEAR = r"(?P<year>\d{4})"
_PART = rf"(?P<start>{'|'.join(WEEKDAYS)}|bi|april)?(?P<mark>w|wk|week|ew|kw|m|q|quarter|h|s)[ .]?(?P<part>\d\d?)"
_PERIODS = (re.compile(rf"{_YEAR}[-/_, ]*{_PART}"), re.compile(rf"{_PART}[-/_, ]*{_YEAR}"))
_MARKS = {"m": "month", "q": "quarter", "quarter": "quarter", "h": "half_year", "s": "half_year"}
_TWO_MONTHS = re.compile(r"(\d{4})0([1-6])b")
_YEAR_AND_PART = re.compile(r"((?:18|19|20|21)\d\d)[-/_ ]?(\d{1,3})")
_PART_AND_YEAR = re.compile(r"(\d\d?)[-/_ ]((?:18|19|20|21)\d\d)")
_SPAN = re.compile(r"(?:[fs]y ?)?(\d{4})(?: ?[-/_] ?| to )(\d{4}|\d\d)")
_INTERVAL = re.compile(r"(\d{4}-\d\d-\d\d)(?: ?[/_] ?| - | to )\d{4}-\d\d-\d\d")
_WORDS = re.compile(r"[a-z]+|\d+")


class Spelling(NamedTuple):
    """What a text may mean, as days since 1970: with the day first, and with the month first. None if no date.

    Attributes:
        clock: As written, less any zone, since a reading belongs to its own local day. Empty at midnight.
        is_utc: Whether the clock is in UTC, which leaves the local day unknown.
        has_short_year: Whether the century was assumed.
    """

    day_first: int | None
    month_first: int | None
    clock: str = ""
    is_utc: bool = False
    has_short_year: bool = False

    @property
    def is_date(self) -> bool:
        return self.day_first is not None or self.month_first is not None


def spell(text: str, weeks: str = "iso_week") -> Spelling:
    """``weeks`` is the format of a week that does not say on which day it begins."""
    matched = _CLOCK.fullmatch(_plain(text))
    if matched is None:
        return Spelling(None, None)
    text, clock = matched[1], "" if re.fullmatch(r"[0:.]*|12[0:.]* ?am", matched[2] or "") else matched[2]
    is_utc, is_short = matched[3] in ("z", "utc", "+00", "+0000", "+00:00"), False
    # 2005-06 is June, but 2005-6 and 2005.6 are likelier a span of years and a fraction.
    if (parts := _YEAR_FIRST.fullmatch(text)) and (parts[4] or (len(parts[3]) == 2 and parts[2] != ".")):
        day = day_number(parts[1], parts[3], parts[4] or 1)
    elif parts := _YEAR_LAST.fullmatch(text):
        year, is_short = full_year(parts[4]), len(parts[4]) == 2
        if parts[3] is None:
            # 10.2954 is a longitude.
            is_a_fraction = parts[2] == "." and not (len(parts[1]) == 2 and parts[4][:2] in ("19", "20"))
            day = None if is_a_fraction else day_number(year, parts[1])
        else:
            # Nobody puts the month first between full stops.
            month_first = None if parts[2] == "." else day_number(year, parts[1], parts[3])
            return Spelling(day_number(year, parts[3], parts[1]), month_first, clock, is_utc, is_short)
    elif parts := _COMPACT.fullmatch(text):
        day = day_number(*parts.groups())
    elif parts := _INTERVAL.fullmatch(text):
        day = day_number(*parts[1].split("-"))
    elif parts := _period(text):
        day = _period_start(parts, weeks)
    elif parts := _TWO_MONTHS.fullmatch(text):
        day = day_number(parts[1], 2 * int(parts[2]) - 1)
    else:
        day, is_short = _with_a_months_name(text)
    return Spelling(day, day, clock, is_utc, is_short)


def marked_week(text: str) -> tuple[int, int] | None:
    """The year and the week of 2021-W03, which does not say whose weeks it counts."""
    parts = _period(_plain(text))
    if parts is None or parts["start"] or parts["mark"] in _MARKS:
        return None
    return int(parts["year"]), int(parts["part"])


def year_and_part(text: str) -> tuple[int, int] | None:
    """Of 202103, 2021-03 or 3/2021, which do not say what part of the year they count."""
    text = _plain(text).removesuffix(".0")
    if parts := _YEAR_AND_PART.fullmatch(text):
        return int(parts[1]), int(parts[2])
    return (int(parts[2]), int(parts[1])) if (parts := _PART_AND_YEAR.fullmatch(text)) else None


def span_of_years(text: str) -> tuple[int, int] | None:
    """The first and the last year of 2016/17 or 2001-2005."""
    if not (parts := _SPAN.fullmatch(_plain(text))):
        return None
    first, last = int(parts[1]), int(parts[2])
    if len(parts[2]) == 2:
        last = first + (last - first) % 100
    return (first, last) if last > first else None


def month_named(word: str) -> int | None:
    """The number of the one month whose name begins so."""
    word = _plain(word).rstrip(".")
    found = [at for at, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(word) > 2 and len(found) == 1 else None


def full_year(digits: str) -> int:
    return FIRST_SHORT_YEAR + (int(digits) - FIRST_SHORT_YEAR) % 100 if len(digits) == 2 else int(digits)


def _plain(text: str) -> str:
    """In lower case and without accents; empty if it can be no date."""
    if len(text) >= _LONGEST:
        return ""
    if not text.isascii():
        text = unicodedata.normalize("NFKD", text.removesuffix("月").translate(_SIGNS))
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return text.lower() if text.isascii() else ""


def _period(text: str) -> re.Match[str] | None:
    return _PERIODS[0].fullmatch(text) or _PERIODS[1].fullmatch(text)


def _period_start(parts: re.Match[str], weeks: str) -> int | None:
    year, part, start, unit = int(parts["year"]), int(parts["part"]), parts["start"], _MARKS.get(parts["mark"])
    if start is None:
        return part_start(unit or weeks, year, part)
    if start == "april":
        return day_number(year, 6 * part - 2) if unit == "half_year" else None
    if unit is not None:
        return None
    return week_start(year, 2 * part - 1, WEEK_FORMATS["iso_week"]) if start == "bi" else week_start(year, part, start)


def _with_a_months_name(text: str) -> tuple[int | None, bool]:
    """The day, and whether its year has only two digits."""
    words = [word for word in _WORDS.findall(text) if not _FILLERS.fullmatch(word)]
    names, numbers = [word for word in words if word.isalpha()], list(filter(str.isdigit, words))
    numbers.sort(key=lambda number: len(number) > 2)
    month = month_named(names[0]) if len(names) == 1 else None
    if month is None or list(map(len, numbers)) not in ([4], [1, 4], [2, 4], [2], [1, 2], [2, 2]):
        return None, False
    return day_number(full_year(numbers[-1]), month, numbers[0] if numbers[1:] else 1), len(numbers[-1]) == 2
