"""The response and its trials, exposure or standard error."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.errors import Fault
from isopleth.inputs.hidden_responses import find_non_detects, find_suppressed_counts
from isopleth.inputs.marks import Mark, could_be_code, mark_of
from isopleth.inputs.numbers import Numbers, parse_numbers, read_numbers, refuse_stray
from isopleth.inputs.table import Table
from isopleth.inputs.yes_no import read_answers, refuse_other_labels
from isopleth.model.families import FAMILIES
from isopleth.model.rules import limit_rule
from isopleth.text.cells import cell_text
from isopleth.text.faults import refuse
from isopleth.text.phrases import quoted
from schemas.base import Remedy
from schemas.model import ModelSpec

# Whole numbers are exact in double precision up to here.
_LARGEST_COUNT = 2.0**53
_SHARE_OF_MISTAKES = 0.1
_SMALLEST_SIZE = 1e-50
_MOST_SLIPS = 0.03
_ADVICE_ON_COUNTS = (
    "Correct it. If it hides a small count, write 'suppressed' and set model.censored_below; write 'not available' "
    "only if the count is unknown for a reason unrelated to its size."
)
_LESS_THAN = re.compile(r"^\s*(<=|≤|<)\s*")


class Responses(NamedTuple):
    """Each row's response (NaN if missing or censored), size, limit of censoring (or NaN), and whether it is usable."""

    values: Floats
    size: Floats
    limit: Floats
    used: Flags


def size_name(model: ModelSpec) -> str | None:
    """The column of trials, exposure or standard errors that the model names."""
    key = FAMILIES[model.family].size_column
    return getattr(model, key) if key else None


def read_sizes(table: Table, column: str, model: ModelSpec) -> Floats:
    """NaN where one is missing."""
    key = FAMILIES[model.family].size_column
    size = read_numbers(table, column, "counts" if key == "trials" else "any")
    if key == "trials":
        wrong, rule = (size < 0) | (size % 1 > 0) | (size > _LARGEST_COUNT), "Trials must be a whole number, 0 or more"
    elif key == "exposure":
        wrong, rule = (size != 0) & (size < _SMALLEST_SIZE), "An exposure must be 0 or more (and is not its logarithm)"
    else:
        wrong, rule = size < _SMALLEST_SIZE, "A standard error must be above 0"
    table.refuse(wrong, column, lambda row: f"{rule}, and {quoted(column)} is {size[row]:.10g}.")
    return size


def read_responses(table: Table, model: ModelSpec, with_response: bool) -> Responses:
    family = FAMILIES[model.family]
    column = table.require(model.response, "/model/response") if with_response else model.response
    values, limit = np.zeros(table.num_rows), _stated_limits(table, model)
    if with_response:
        values, limit = _read_values(table, column, model, limit)
        if np.isnan(values).any() and str in table.kinds(column):
            # A value that is said to be unknown is not thereby small.
            coded = table.coded(column)
            limit = np.where(coded.where([mark_of(text) is Mark.UNAVAILABLE for text in coded.texts]), np.nan, limit)
    null = np.isnan(values)
    used = ~null | ~np.isnan(limit)
    if not used.all():
        table.enter("missing", f"The row has no {quoted(column)}.", ~used)
        table.reading.warn("missing_response", f"Left out, with no {quoted(column)}: {table.name_rows(~used)}.")

    size = np.ones(table.num_rows)
    if name := size_name(model):
        name = table.require(name, f"/model/{family.size_column}")
        size = read_sizes(table, name, model)
        used &= ~drop_or_refuse(table, model, name, used & np.isnan(size))
        empty = used & (size == 0)
        detail = f"{quoted(column)} is {{:.10g}} where {quoted(name)} is 0, which cannot be."
        table.refuse(empty & (values > 0), column, lambda row: detail.format(values[row]))
        if empty.any():
            table.enter("skipped", f"The row's {quoted(name)} is 0.", empty)
            detail = f"Left out, though their places are still predicted, as {quoted(name)} is 0: "
            if not model.standardise:
                table.reading.warn("zero_size", f"{detail}{table.name_rows(empty)}.")
    else:
        empty = np.zeros(table.num_rows, dtype=bool)

    def impossible(row: int) -> Fault:
        out_of = f" of {size[row]:.16g} trials" if family.size_column == "trials" else ""
        found = f"{quoted(column)} is {values[row]:.16g}{out_of}"
        advice, remedies = _better_family(model, values, row)
        detail = f"{found}, but a {model.family} response must be {family.requirement}.{advice}"
        return table.fault(row, column, detail, [Remedy.to_edit(table.where), *remedies])

    if with_response:
        refuse(used & ~null & ~family.allows(values, size), impossible)
        table.refuse(family.is_count & (values > _LARGEST_COUNT), column, "The count is too large to be exact.")
    return Responses(values, size, limit, used & ~empty)


def drop_or_refuse(table: Table, model: ModelSpec, column: str, missing: Flags) -> Flags:
    """Deal with rows that lack a value which the model needs, and return them."""
    if model.missing == "error":
        filling = Remedy.to_edit(table.where, "Fill it in")
        dropping = Remedy.to_set("/model/missing", "drop", 'set model.missing to "drop" to leave such rows out')
        cure = f"{filling.phrase}, or {dropping.phrase}."

        def detail(row: int) -> str:
            mark = cell_text(table.cells(column)[row]) if column in table.names else ""
            return f"{quoted(column)} is missing{f' (it is {quoted(mark)})' if mark else ''}. {cure}"

        table.refuse(missing, column, detail, [filling, dropping])
    elif missing.any():
        table.enter("missing", f"The row has no {quoted(column)}.", missing)
        table.reading.warn("rows_dropped", f"Left out, with no {quoted(column)}: {table.name_rows(missing)}.")
    return missing


def are_slips(wrong: Flags) -> bool:
    """Whether so few rows break a rule that they are at fault, and not the rule."""
    return bool(wrong.sum() <= min(max(1, _MOST_SLIPS * len(wrong)), len(wrong) / 5))


def _better_family(model: ModelSpec, values: Floats, row: int) -> tuple[str, list[Remedy]]:
    """A family that can take every response, where the model's cannot take that of ``row``."""
    family, known = FAMILIES[model.family], values[~np.isnan(values)]
    if values[row] < 0 and all(map(could_be_code, np.unique(known[known < 0]))):
        return " If it is a code, write what it stands for: 'not available', or a limit such as '<5'.", []
    if family.size_column == "trials" and values[row] >= 0 and values[row] % 1 == 0:
        return "", []
    if family.is_count and model.family != "bernoulli" and are_slips((known < 0) | (known % 1 > 0)):
        return " Nearly all other rows hold counts, so correct this one.", []
    others = [one for one in FAMILIES.values() if not one.needs_size and one.allows(known, np.ones(1)).all()]
    # Those of the same link keep the map's meaning, and of them one of the same kind of response is nearest.
    best = min(others, key=lambda one: (one.link != family.link, one.is_count != family.is_count, not one.is_normal))
    is_non_detect = values[row] == 0 and not family.is_count and family.link.name == "log"
    limit = " If it is under a detection limit, write that as <0.5 and use lognormal." * bool(is_non_detect)
    # A few values that do not suit a family are likelier to be mistakes than to call for another.
    is_usual = (~family.allows(known, np.full(len(known), _LARGEST_COUNT))).mean() > _SHARE_OF_MISTAKES
    return f" The {best.name} family can take it.{limit}", [Remedy.to_set("/model/family", best.name)] * bool(is_usual)


def _stated_limits(table: Table, model: ModelSpec) -> Floats:
    if not isinstance(model.censored_below, str):
        return np.full(table.num_rows, model.censored_below, dtype=float)
    column = table.require(model.censored_below, "/model/censored_below")
    limits = read_numbers(table, column)
    # Laboratories write 0 where no limit applied. No response of this family lies under that.
    is_none = (limits == 0) & limit_rule(model)[0](limits)
    return _checked_limits(table, column, model, np.where(is_none, np.nan, limits))


def _checked_limits(table: Table, column: str, model: ModelSpec, limits: Floats) -> Floats:
    is_wrong, rule = limit_rule(model)
    table.refuse(is_wrong(limits), column, lambda row: f"{rule}, and {quoted(column)} has {limits[row]:.10g}.")
    return limits


def _read_values(table: Table, column: str, model: ModelSpec, limit: Floats) -> tuple[Floats, Floats]:
    """The responses, and the limits with any that the cells give."""
    is_count = FAMILIES[model.family].is_count
    values, stray = parse_numbers(table, column, "counts" if is_count else "any")
    if not stray.any() and column not in table.value_labels:
        return values, limit
    if model.family == "bernoulli":
        values, stray = answers = read_answers(table, column, Numbers(values, stray))
        refuse_other_labels(table, column, answers)
    elif is_count:
        stray &= ~find_suppressed_counts(table, column, stray, limit)
    else:
        below = _detection_limits(table, column, model, stray)
        limit, stray = np.where(np.isnan(below), limit, below), stray & np.isnan(below)
        stray &= ~find_non_detects(table, column, stray, limit)
    if model.family != "bernoulli":
        warn_of_labelled_codes(table, column)
    advice = "Use 0 and 1, or yes and no." if model.family == "bernoulli" else _ADVICE_ON_COUNTS * is_count
    refuse_stray(table, column, stray, advice)
    return values, limit


def _detection_limits(table: Table, column: str, model: ModelSpec, stray: Flags) -> Floats:
    """The number in each cell such as `<0.5`; NaN in the others."""
    cells = table.cells(column).astype(object)
    is_limit = stray & np.array([isinstance(cell, str) and bool(_LESS_THAN.match(cell)) for cell in cells.tolist()])
    if not is_limit.any():
        return np.full(len(cells), np.nan)
    if not FAMILIES[model.family].can_be_censored:
        detail = f"This reading is below a detection limit, which {model.family} cannot fit. Use lognormal or gaussian."
        table.refuse(is_limit, column, detail, [Remedy.to_choose("/model/family", ["lognormal", "gaussian"])])
    # The numbers are read with the rest of their column, which tells the decimal mark.
    cells[is_limit] = [_LESS_THAN.sub("", cell) for cell in cells[is_limit]]
    position = table.names.index(column)
    bare = replace(table, load=lambda at: cells if at == position else table.load(at))
    limits = _checked_limits(table, column, model, np.where(is_limit, parse_numbers(bare, column).values, np.nan))
    if (read := ~np.isnan(limits)).any():
        detail = (
            f"Cells of {quoted(column)} such as {quoted(table.cells(column)[read.argmax()])} were fitted as readings"
        )
        table.reading.warn("censored_readings", f"{detail} below that limit: {table.name_rows(read)}.")
    return limits


def warn_of_labelled_codes(table: Table, column: str) -> None:
    """In a survey's numeric column, a labelled number is often a code such as 98 for "don't know"."""
    if labels := table.value_labels.get(column):
        codes = [f"{text} ({quoted(labels[text])})" for text in table.coded(column).texts if text in labels]
        if codes:
            detail = f"In {quoted(column)}, these labelled values were used as plain numbers: {', '.join(codes[:10])}."
            table.reading.warn("value_labels", f"{detail} Set any that mean 'unknown' to missing.")
