"""Which columns of a table hold times, by their names, their formats or their values."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from isopleth.arrays import Integers
from isopleth.errors import InvalidInputError
from isopleth.inputs.column_roles import names_a_count, names_a_measure, names_strata
from isopleth.inputs.table import Table
from isopleth.text.cells import MISSING_MARKS, Coded, cell_text, plain_name
from isopleth.text.dates import marked_week, span_of_years, spell, year_and_part
from isopleth.text.time_formats import WHOLE_NUMBER, could_be_spreadsheet_days, filled_share, guess_format
from isopleth.text.time_names import name_words, names_a_time, names_another_subject
from isopleth.text.times import read_in_format

_COLUMNS_SEARCHED, _CELLS_SEARCHED = 200, 20
_YEAR = re.compile(r"(19|20)\d\d")
_EXPONENT = re.compile(r"\d(?:\.(\d{1,20}))?[eE]\+?(\d\d?)", re.ASCII)
_NUMBERED_THINGS = re.compile(
    r"\b(id|code|fips|zip|postcode|row|group|grp|band|class|category|type|cause|quintile|decile|rep|replicate|sample"
    r"|plot|household|hh|child|member|line|cluster|dose|treatment|school|grade|house|team|village|site|station|well"
    r"|quadrat|transect|trap|block|unit|batch)\b"
)
# Fewer values that every place has are as likely to be the levels of a category.
_FEWEST_OF_AN_INDEX = 4


def present_texts(table: Table, column: str) -> Coded:
    """A column's distinct texts, less the marks of a missing value, and with whole numbers as bare digits."""
    coded, kept = table.coded(column), dict[str, int]()
    codes = [-1 if text.lower() in MISSING_MARKS else kept.setdefault(_bare(text), len(kept)) for text in coded.texts]
    return Coded(coded.spread(codes, -1), list(kept))


def likely_times(table: Table, named: Collection[str]) -> Iterator[str]:
    """Apart from the ``named`` columns."""
    for position, column in _others(table, named):
        if column in table.time_formats or names_a_time(column) or _holds_times(table, position):
            yield column


def likely_indexes(table: Table, named: Collection[str], place: Integers, rows: Integers) -> Iterator[str]:
    """Columns of evenly spaced numbers, each of which nearly every place has equally often."""
    sizes = np.unique(place, return_counts=True)[1]
    if sizes.max() < _FEWEST_OF_AN_INDEX or np.median(sizes) < sizes.max() or len(sizes) < 3:
        return
    for position, column in _others(table, named):
        if _may_be_any_number(column) and all(map(WHOLE_NUMBER.fullmatch, _first_texts(table, position))):
            with suppress(InvalidInputError):
                codes, texts = present_texts(table, column)
                if _FEWEST_OF_AN_INDEX <= len(texts) <= sizes.max() and all(map(WHOLE_NUMBER.fullmatch, texts)):
                    counts = np.unique(place * (len(texts) + 1) + codes[rows] + 1, return_counts=True)[1]
                    gaps = np.diff(np.sort(np.array(texts, dtype=float)))
                    if np.ptp(counts) == 0 and np.ptp(gaps) == 0 and len(counts) >= 0.8 * len(sizes) * len(texts):
                        yield column


def _others(table: Table, named: Collection[str]) -> Iterator[tuple[int, str]]:
    taken = set(map(plain_name, named))
    for position, column in enumerate(table.names[:_COLUMNS_SEARCHED]):
        if plain_name(column) not in taken and not names_another_subject(column):
            yield position, column


def _first_texts(table: Table, position: int) -> list[str]:
    texts = map(cell_text, table.load(position)[:_CELLS_SEARCHED].tolist())
    return [_bare(text) for text in texts if text.lower() not in MISSING_MARKS]


def _bare(text: str) -> str:
    """2021.0 and 2.021e3 are 2021, but 2.02e5 has lost its last digits."""
    if WHOLE_NUMBER.fullmatch(text):
        return text.partition(".")[0]
    found = _EXPONENT.fullmatch(text)
    return cell_text(float(text)) if found and len(found[1] or "") >= int(found[2]) else text


def _holds_times(table: Table, position: int) -> bool:
    column, first = table.names[position], _first_texts(table, position)
    if all(not text.isdigit() and (spell(text).is_date or marked_week(text) or span_of_years(text)) for text in first):
        return bool(first) and not names_strata(column)
    return _may_be_any_number(column) and _numbers_are_times(table, column, first)


def _may_be_any_number(column: str) -> bool:
    is_known = names_a_measure(column) or names_a_count(column) or names_strata(column)
    return bool(column) and not is_known and not _NUMBERED_THINGS.search(name_words(column))


def _numbers_are_times(table: Table, column: str, first: list[str]) -> bool:
    """Years, numbered parts of years or a spreadsheet's days, which fill most of their axis and are repeated."""
    if not all(_YEAR.fullmatch(text) or year_and_part(text) or _may_count_days(text) for text in first):
        return False
    try:
        texts = present_texts(table, column).texts
    except InvalidInputError:
        return False
    if not 1 < len(texts) <= table.num_rows / 2:
        return False
    if all(map(_YEAR.fullmatch, texts)):
        return filled_share([int(text) for text in texts], are_dates=False) >= 0.5
    time_format = guess_format(texts, column)
    days = [day for text in texts if (day := read_in_format(text, time_format).day_first) is not None]
    return len(days) == len(texts) and filled_share(days) >= 0.5


def _may_count_days(text: str) -> bool:
    return bool(WHOLE_NUMBER.fullmatch(text)) and (could_be_spreadsheet_days([float(text)]) or spell(text).is_date)
