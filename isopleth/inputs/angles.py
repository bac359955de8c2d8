"""Longitudes and latitudes written with minutes and seconds, or with N, S, E and W."""

import re

import numpy as np

from isopleth.arrays import Floats
from isopleth.inputs.numbers import parse_numbers, refuse_stray
from isopleth.inputs.table import Table

_NUMBER = r"\d{1,3}(?:[.,]\d{1,20})?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-−+])? ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?(?:[°º˚d:]|deg) ?|[ -])(?P<minutes>{_NUMBER})"
    rf"(?:(?: ?['′’´m:] ?|[ -])(?P<seconds>{_NUMBER}) ?(?:[\"″”]|['′’´]{{2}}|(?-i:s))?| ?['′’´m])?| ?(?:[°º˚d]|deg))?"
    r" ?(?P<after>[NSEW])?",
    re.IGNORECASE | re.ASCII,
)
_LETTERS = {"lon": "EW", "lat": "NS"}


def read_angles(table: Table, column: str, axis: str, may_be_projected: bool) -> Floats:
    """A column of `lon` or `lat`; NaN where a cell is empty."""
    values, stray = parse_numbers(table, column, "any" if may_be_projected else "degrees")
    if not stray.any():
        return values
    coded = table.coded(column)
    parsed = coded.spread([parse_angle(text, axis) for text in coded.texts], np.nan)
    example = "-93.25 or 93°15′W" if axis == "lon" else "41.5 or 41°30′N"
    refuse_stray(table, column, stray & np.isnan(parsed), f"Give '{axis}' in decimal degrees, or as in {example}.")
    first = int(stray.argmax())
    detail = f"'{axis}' was converted to decimal degrees: {coded.texts[coded.codes[first]]} is {parsed[first]:.8g}."
    table.reading.warn("degrees_converted", detail)
    return np.where(stray, parsed, values)


def parse_angle(text: str, axis: str) -> float:
    """NaN for text that is no such angle, or whose letter belongs to the other axis."""
    found = _ANGLE.fullmatch(" ".join(text[:100].split()))
    if found is None:
        return np.nan
    letter = ((found["before"] or "") + (found["after"] or "")).upper()
    parts = [part for part in found.group("degrees", "minutes", "seconds") if part]
    numbers = [float(part.replace(",", ".")) for part in parts]
    is_negative = found["sign"] in ("-", "−")
    is_consistent = letter in ("", *_LETTERS[axis]) and not (is_negative and letter in ("N", "E"))
    # Two bare numbers are more likely a whole place than degrees and minutes.
    is_marked = bool(letter) or len(parts) == 3 or not re.fullmatch(r"[-−+\d., ]+", found[0])
    if not (is_consistent and is_marked and all(map(str.isdigit, parts[:-1])) and max(numbers[1:], default=0) <= 60):
        return np.nan
    degrees = round(sum(number / 60**place for place, number in enumerate(numbers)), 10)
    return -degrees if is_negative or letter in ("S", "W") else degrees
