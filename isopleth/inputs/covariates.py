"""Covariates: whether a column holds numbers or categories, and its values."""

import re
from contextlib import suppress
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.errors import InvalidInputError
from isopleth.expressions import Covariate
from isopleth.inputs.ids import check_storable, join_ids
from isopleth.inputs.marks import is_doubtful_level, is_missing_level
from isopleth.inputs.numbers import is_number, parse_numbers, refuse_stray
from isopleth.inputs.responses import warn_of_labelled_codes
from isopleth.inputs.table import Table
from isopleth.text.cells import MISSING_MARKS, Coded, code_cells, without_zero_fraction
from isopleth.text.phrases import listed, nearest, quoted
from schemas.base import Remedy

_TRUTH = {"true": 1.0, "false": 0.0}
_WITH_A_UNIT = re.compile(r"[-+]?[\d.,]+\s?[°a-zA-Zµ/²³]{1,6}")
_AMOUNT = re.compile(r"[$€£]\s?[-+]?[\d.,]+|[-+]?[\d.,]+\s?[%‰$€£]")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d+")
_LEADING_ZERO = re.compile(r"0\d+")
# So many distinct measurements with a unit, such as "12 m", are no categories.
_MOST_LEVELS_WITH_UNITS = 8


class CovariateColumn(NamedTuple):
    """A covariate in each row of a table, as in `Dataset.covariate_values`; NaN where it is missing."""

    covariate: Covariate
    values: Floats

    def among(self, rows: Flags, *, takes_new_levels: bool = False) -> CovariateColumn:
        """With only the levels that these rows have. Any other becomes missing, or else gets a code past the last."""
        if self.covariate.levels is None:
            return self
        kept = np.unique(self.values[rows]).astype(np.int64)
        renumbered = np.full(len(self.covariate.levels) + 1, np.nan)
        if takes_new_levels:
            renumbered[:-1] = len(kept) + np.arange(len(self.covariate.levels))
        renumbered[kept] = np.arange(len(kept))
        levels = tuple(self.covariate.levels[level] for level in kept)
        return CovariateColumn(
            Covariate(self.covariate.name, levels), renumbered[np.nan_to_num(self.values, nan=-1).astype(int)]
        )


def read_covariate(table: Table, column: str, name: str, is_categorical: bool) -> CovariateColumn:
    """The covariate ``name`` of a fit, from the table's ``column``."""
    if is_categorical or _is_all_labelled(table, column):
        return _as_categories(table, column, name, is_categorical)
    values, stray = _numbers(table, column)
    if not stray.any():
        _warn_of_codes(table, column)
        return CovariateColumn(Covariate(name), values)
    words = table.coded(column)
    is_word = np.isin(np.arange(len(words.texts)), words.codes[stray])
    num_numbers = int(np.isfinite(values).sum())
    listing = Remedy.to_add("/model/categorical", name, f"list '{name}' in model.categorical")
    # A word that fills most rows, such as "unknown", still leaves the column one of numbers.
    if num_numbers >= stray.sum() or len(np.unique(values[np.isfinite(values)])) > is_word.sum():
        advice = f"Correct it; or if the column holds categories, {listing.phrase}."
        refuse_stray(table, column, stray, advice, [Remedy.to_edit(table.where, "Correct it"), listing])
    with_units = [text for text in words.texts if _WITH_A_UNIT.fullmatch(text)]
    are_amounts = all(_AMOUNT.fullmatch(text) for text, word in zip(words.texts, is_word, strict=True) if word)
    if are_amounts or len(with_units) > max(_MOST_LEVELS_WITH_UNITS, len(words.texts) / 2):
        advice = f"Remove the units; or for categories, {listing.phrase}."
        refuse_stray(table, column, stray, advice, [Remedy.to_edit(table.where, "Remove the units"), listing])
    categories = _as_categories(table, column, name, is_listed=False)
    if num_numbers or with_units or any(map(_DATE.match, words.texts)):
        levels = listed(categories.covariate.levels or ())
        table.reading.warn(
            "read_as_categories", f"{quoted(column)} is mostly text, so it was read as levels: {levels}."
        )
    return categories


def read_known_covariate(table: Table, column: str, covariate: Covariate, *, takes_new_levels: bool = False) -> Floats:
    """The values at new places of a covariate that a fit has. New levels get codes past its last."""
    if covariate.levels is None:
        values, stray = _numbers(table, column)
        refuse_stray(table, column, stray)
        return values
    level, sent = _known_levels(table, column, covariate.levels)

    if takes_new_levels:
        level = np.where(level < -1, len(covariate.levels) + sent.codes, level)

    def unseen(row: int) -> str:
        text = sent.texts[sent.codes[row]]
        near = nearest(text, covariate.levels or ())
        detail = f"The fit has no level {quoted(text)} of '{covariate.name}'."
        hint = f" Did you mean {quoted(near[0])}?" if near else ""
        return f"{detail}{hint} Its levels are {listed(covariate.levels or (), 200)}."

    table.refuse(level < -1, column, unseen)
    return np.where(level < 0, np.nan, level)


def own_values(properties: Table, covariate: Covariate) -> Floats:
    """A covariate as a property of the regions' Features. The fit does not use it, so nothing here is a fault."""
    with suppress(InvalidInputError):
        if column := properties.find(covariate.name):
            if covariate.levels is None:
                return _numbers(properties, column)[0]
            level = _known_levels(properties, column, covariate.levels)[0]
            return np.where(level < 0, np.nan, level)
    return np.full(properties.num_rows, np.nan)


def constant_by_region(values: Floats, region: Integers, num_regions: int) -> Floats:
    """Each region's value, where all its rows that have one agree; else NaN."""
    known = (region >= 0) & ~np.isnan(values)
    low, high = np.full(num_regions, np.inf), np.full(num_regions, -np.inf)
    np.minimum.at(low, region[known], values[known])
    np.maximum.at(high, region[known], values[known])
    return np.where(low == high, low, np.nan)


def _known_levels(table: Table, column: str, levels: tuple[str, ...]) -> tuple[Integers, Coded]:
    """Each row's level: -1 if it is missing, and lower if it is not among ``levels``."""
    join = join_ids(table.labelled(column), levels)
    is_missing = join.failed & join.sent.where(list(map(is_missing_level, join.sent.texts)))
    return np.where(is_missing, -1, join.matched), join.sent


def _numbers(table: Table, column: str) -> tuple[Floats, Flags]:
    """Numbers; and TRUE and FALSE as 1 and 0, in a column that has no other numbers."""
    values, stray = parse_numbers(table, column)
    if stray.any():
        coded = table.coded(column)
        truth = coded.spread([_TRUTH.get(text.lower(), np.nan) for text in coded.texts], np.nan)
        if np.isin(values[np.isfinite(values)], (0, 1)).all():
            return np.where(stray, truth, values), stray & np.isnan(truth)
    return values, stray


def _is_all_labelled(table: Table, column: str) -> bool:
    labels = table.value_labels.get(column)
    return labels is not None and all(text in labels for text in table.coded(column).texts)


def _warn_of_codes(table: Table, column: str) -> None:
    warn_of_labelled_codes(table, column)
    cells = table.cells(column)[:1_000]
    if code := next((cell for cell in cells if isinstance(cell, str) and _LEADING_ZERO.fullmatch(cell)), None):
        detail = f"{quoted(column)} was read as numbers, though {quoted(code)} looks like a code."
        listing = Remedy.to_add("/model/categorical", column, "list it in model.categorical")
        table.reading.warn("read_as_numbers", f"{detail} For categories, {listing.phrase}.", [listing])


def _warn_of_marks(table: Table, column: str, texts: list[str]) -> None:
    if signs := [text for text in texts if is_missing_level(text) and text.lower() not in MISSING_MARKS]:
        table.reading.warn("read_as_missing", f"In {quoted(column)}, these were read as missing: {listed(signs)}.")
    if doubtful := [text for text in texts if is_doubtful_level(text) and not is_missing_level(text)]:
        detail = f"In {quoted(column)}, these may mark a missing or hidden value, and were fitted as levels"
        table.reading.warn("doubtful_levels", f"{detail}: {listed(doubtful)}.")


def _as_categories(table: Table, column: str, name: str, is_listed: bool) -> CovariateColumn:
    coded = check_storable(
        code_cells(table.labelled(column)) if column in table.value_labels else table.coded(column),
        table.fault_in(column),
    )
    levels = [text for text in coded.texts if not is_missing_level(text)]
    _warn_of_marks(table, column, coded.texts)
    are_numbers = all(map(is_number, levels))
    if is_listed and not are_numbers and "NA" in coded.texts:
        table.reading.warn("read_as_categories", f"'NA' in {quoted(column)} was read as a level, not as missing.")
        levels.append("NA")
    spelling = {text: without_zero_fraction(text) if are_numbers else text for text in levels}
    levels = sorted(set(spelling.values()))
    with suppress(ValueError):
        levels = sorted(levels, key=float) if are_numbers else levels
    if len({normalize("NFKC", level).casefold().rstrip(".") for level in levels}) < len(levels):
        detail = f"Some levels of {quoted(column)} differ only in case or form, and were kept apart: {listed(levels)}."
        table.reading.warn("similar_levels", detail)
    position = {level: index for index, level in enumerate(levels)}
    values = coded.spread([position[spelling[text]] if text in spelling else np.nan for text in coded.texts], np.nan)
    return CovariateColumn(Covariate(name, tuple(levels)), values)
