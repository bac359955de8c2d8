"""The times that the names of bands show, set against those that a request gives them."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from isopleth.inputs.reading import Reading
from isopleth.text.dates import month_named
from isopleth.text.phrases import listed
from schemas.base import Remedy

# A year and any month and day; or a year and a week or quarter; or one plain number.
Key = tuple[int, ...]

_YEAR = r"(?<!\d)(1[89]\d\d|2[01]\d\d)"
_DATE = re.compile(_YEAR + r"(?:(\d\d)(\d\d)?|(?:[-_./ ]m?(\d\d?)(?:[-_./](\d\d?))?(?![\dkm]))?)(?!\d)", re.ASCII)
_DAY_OF_YEAR = re.compile(_YEAR + r"[-_.]?([0-3]\d\d)(?![\da-z])", re.ASCII)
_YEAR_LAST = re.compile(r"(?<![\d/.-])(?:(\d\d?)\.(?=\d+\.))?(0?[1-9]|1[0-2])[-/.]" + _YEAR + r"(?!\d)", re.ASCII)
_WEEK_OR_QUARTER = re.compile(_YEAR + r"[-_ ]?[wq](\d\d?)(?!\d)", re.ASCII)
_NUMBER = re.compile(r"\d{1,15}", re.ASCII)


def order_for_times(names: Sequence[str], times: Sequence[int | str], reading: Reading) -> list[int]:
    """The band for each time: the one that is named after it if each is, and else the one in its position."""
    as_sent = list(range(len(names)))
    (named, kind), (given, given_kind) = _keys(names), _keys([str(time) for time in times])
    # Bands that are merely numbered say nothing.
    if len(names) < 2 or not named or not given or any(named == [(at + first,) for at in as_sent] for first in (0, 1)):
        return as_sent
    # Months without a year may run over a new year.
    if kind == "number" and given_kind == "date" and sorted(named) == sorted(key[1:2] for key in given):
        given, given_kind = [key[1:2] for key in given], kind
    if kind == given_kind:
        length = min(map(len, [*named, *given, _shortest(named)[0]]))
        short_named, short_given = ([key[:length] for key in keys] for keys in (named, given))
        if short_named == short_given and _ranks(named) == _ranks(given):
            return as_sent
        if sorted(short_named) == sorted(short_given) and len(set(short_named)) == len(names):
            detail = f"The bands are called {listed(names, 6)}, which is not the order of 'times'."
            reading.warn("bands_reordered", f"{detail} Each was stored for the time in its name.")
            band_of = dict(zip(short_named, as_sent, strict=True))
            return [band_of[key] for key in short_given]
    if _ranks(named) != _ranks(given) or kind == given_kind != "number":
        reading.warn(
            "band_names_differ",
            f"The bands are called {listed(names, 6)}, and were stored in that order for the times {listed(times, 6)}. "
            "If their names are right, store the raster again with other 'times'.",
            [Remedy.to_choose("/times")],
        )
    return as_sent


def _keys(texts: Sequence[str]) -> tuple[list[Key], str]:
    """By the first way of reading that tells all the texts apart; none if there is no such way."""
    for kind, read in (("period", _period), ("date", _date), ("date", _year_last), ("number", _number)):
        keys = [read(text[:200].lower()) for text in texts]
        if all(keys) and len(set(keys)) == len(keys):
            return keys, kind
    return [], ""


def _period(text: str) -> Key:
    return (int(found[1]), int(found[2])) if (found := _WEEK_OR_QUARTER.search(text)) else ()


def _date(text: str) -> Key:
    if found := _DAY_OF_YEAR.search(text):
        day = date(int(found[1]), 1, 1) + timedelta(int(found[2]) - 1)
        return day.year, day.month, day.day
    if not (found := _DATE.search(text)):
        return ()
    parts = tuple(int(part) for part in found.groups() if part and int(part))
    return parts if len(parts) > 1 else parts + _month(text)


def _year_last(text: str) -> Key:
    """Of 03/2020, and of 01.03.2020, since nobody puts the month first between full stops."""
    found = _YEAR_LAST.search(text)
    return tuple(int(part) for part in reversed(found.groups()) if part) if found else ()


def _number(text: str) -> Key:
    """A month's name, or the last number. A year that is not alone is part of a date in some other form."""
    numbers = _NUMBER.findall(text)
    if len(numbers) + len(_month(text)) > 1 and _DATE.search(text):
        return ()
    return _month(text) or tuple(map(int, numbers[-1:]))


def _month(text: str) -> Key:
    return tuple(filter(None, map(month_named, re.findall(r"[^\W\d_]+", text))))[:1]


def _shortest(keys: list[Key]) -> list[Key]:
    """Cut to the coarsest unit that tells them apart, as a month may be stamped with any of its days."""
    cuts = ([key[:length] for key in keys] for length in (1, 2))
    return next((cut for cut in cuts if len(set(cut)) == len(keys)), keys)


def _ranks(keys: list[Key]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)
