"""The times of a NetCDF axis, written as a table would have them: years, months or days."""

import re
import warnings
from collections.abc import Sequence
from datetime import date

import numpy as np

from isopleth.arrays import Floats
from isopleth.inputs.rasters.netcdf.variable import Variable

# A year, a month and a day, in a calendar that may have 30 February.
Day = tuple[int, int, int]

_SINCE = re.compile(r"(\w+?)s? +since +(\d{1,4})(?:-(\d\d?))?.*", re.ASCII | re.IGNORECASE)
_TIME_NAME = re.compile(r"(valid_)?times?|t|years?|months?|weeks?|days?|dates?", re.IGNORECASE)
_CALENDARS = {"": "standard", "360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
# The least and the most days in a day, a month and a year.
_PERIODS = ((0, 1), (27, 31), (359, 366))


class UnreadTimesError(Exception):
    """Its message ends a sentence about the axis."""


def is_time(axis: Variable) -> bool:
    is_named = _TIME_NAME.fullmatch(axis.name.rpartition("/")[2]) or axis.text("standard_name") == "time"
    return bool(is_named or axis.text("axis") == "T" or _SINCE.fullmatch(axis.text("units")))


def times_of(axis: Variable, bounds: Variable | None) -> list[int | str]:
    numbers, units = axis.whole().astype(float), axis.text("units")
    if not (np.abs(numbers) < 2.0**63).all():
        raise UnreadTimesError("lacks some of its times")
    if since := _SINCE.fullmatch(units):
        ends = bounds.whole().astype(float) if bounds and bounds.shape == (len(numbers), 2) else None
        times = _labels(_days(numbers, ends, since, axis.text("calendar").lower()))
    elif units.startswith("day as %Y%m%d"):
        times = _labels([(one // 10_000, one // 100 % 100, one % 100) for one in map(int, numbers)])
    elif "since" in units or (numbers % 1).any():
        raise UnreadTimesError("has neither whole numbers nor a unit such as 'days since 2000-01-01'")
    else:
        times = [int(number) for number in numbers]
    if len(set(times)) < len(times):
        raise UnreadTimesError("has several times in one day, and a fit's steps are a day or longer")
    return times


def _days(numbers: Floats, ends: Floats | None, since: re.Match[str], calendar: str) -> list[Day]:
    # cftime refuses these units, whose length varies. Their writers mean those of the calendar.
    if months := {"month": 1, "year": 12}.get(since[1].lower()):
        first = 12 * int(since[2]) + int(since[3] or 1) - 1
        counts = [first + int(count) for count in np.floor(numbers * months + 1e-3)]
        return [(count // 12, count % 12 + 1, 1) for count in counts]
    import cftime  # Late, as few requests need it.

    def dates(counts: Floats) -> np.ndarray:
        return cftime.num2date(counts, since[0], _CALENDARS.get(calendar, calendar))

    try:
        with warnings.catch_warnings(action="ignore", category=cftime.CFWarning):
            if ends is not None and np.isfinite(ends).all():
                # A mean may be stamped with the end of its period. Weeks and seasons go by their start.
                spans = dates(ends.max(axis=1)) - dates(ends.min(axis=1))
                is_plain = all(any(low <= span.days <= high for low, high in _PERIODS) for span in spans)
                numbers = ends.mean(axis=1) if is_plain else ends.min(axis=1)
            return [(one.year, one.month, one.day) for one in dates(numbers)]
    except ValueError, OverflowError, TypeError, LookupError:
        raise UnreadTimesError("has a unit or a calendar that cannot be read") from None


def _labels(days: Sequence[Day]) -> list[int | str]:
    years, months, days_of_month = zip(*days, strict=True)
    # A month is stamped with its first day, its last or its middle, which differ by up to three days.
    is_monthly = max(days_of_month) - min(days_of_month) <= 3 and len({day[:2] for day in days}) == len(days)
    if is_monthly and len(set(months)) == 1:
        return list(years)
    if is_monthly:
        return [f"{year:04}-{month:02}" for year, month, _ in days]
    try:
        return [date(*day).isoformat() for day in days]
    except ValueError, OverflowError:
        raise UnreadTimesError("has days that the real calendar lacks, such as 30 February") from None
