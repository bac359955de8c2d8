"""The day on which a numbered part of a year begins, counted since 1970. None where the year has no such part."""

from datetime import date

from epiweeks import Week, Year

_EPOCH = date(1970, 1, 1).toordinal()
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# By format: the weekday on which its weeks begin.
WEEK_FORMATS = {"iso_week": "mon", "cdc_week": "sun"}
_SYSTEMS = {"mon": "iso", "sun": "cdc"}
_MONTHS_A_PART = {"month": 1, "quarter": 3, "half_year": 6}
_STATA_WEEKS = 52


def day_number(year: str | int, month: str | int, day: str | int = 1) -> int | None:
    try:
        return date(int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError, OverflowError:
        return None


def part_start(time_format: str, year: int, part: int) -> int | None:
    """Part ``part`` of a year, counted from 1, in a format that numbers the parts of years."""
    if time_format in WEEK_FORMATS:
        return week_start(year, part, WEEK_FORMATS[time_format])
    if time_format in _MONTHS_A_PART:
        return day_number(year, (part - 1) * _MONTHS_A_PART[time_format] + 1)
    first, last = day_number(year, 1), day_number(year, 12, 31)
    if first is None or last is None or part < 1:
        return None
    if time_format == "%tw":
        return first + 7 * (part - 1) if part <= _STATA_WEEKS else None
    return first + part - 1 if first + part - 1 <= last else None


def week_start(year: int, week: int, weekday: str) -> int | None:
    """For ISO, the CDC and DHIS2 alike, the first week is the one that holds 4 January."""
    if not 1 < year < date.max.year:
        return None
    if weekday in _SYSTEMS:
        try:
            return Week(year, week, _SYSTEMS[weekday]).startdate().toordinal() - _EPOCH
        except ValueError:
            return None
    first, following = (
        fourth.toordinal() - (fourth.weekday() - WEEKDAYS.index(weekday)) % 7 - _EPOCH
        for fourth in (date(year, 1, 4), date(year + 1, 1, 4))
    )
    return first + 7 * (week - 1) if 1 <= week <= (following - first) // 7 else None


def weeks_in(year: int) -> str:
    """For a message: how many weeks a year has."""
    iso, cdc = (Year(year, system).totalweeks() for system in ("iso", "cdc"))
    return f"ISO's {year} has {iso} weeks, and the CDC's has {cdc}"
