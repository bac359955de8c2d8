"""The response and its trials, exposure or standard error."""

import re
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.inputs.cells import code_cells
from isopleth.inputs.numbers import parse_numbers, read_numbers, refuse_stray
from isopleth.inputs.reading import quoted
from isopleth.inputs.table import Table
from isopleth.model.families import FAMILIES
from schemas.model import ModelSpec

# Whole numbers are exact in double precision up to here.
_LARGEST_COUNT = 2.0**53
_SMALLEST_SIZE = 1e-50
YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "t", "positive"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "negative"), 0.0),
}
_BELOW = re.compile(r"(<=|≤|<)\s*([0-9]{1,9})")


class Responses(NamedTuple):
    """Each row's response (NaN if missing or censored) and size, and whether the fit can use the row."""

    values: Floats
    size: Floats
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
    values = _read_values(table, column, model) if with_response else np.zeros(table.num_rows)
    null = np.isnan(values)
    used = ~null | (model.censored_below is not None)
    if not used.all():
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
            detail = f"Left out, though their places are still predicted, as {quoted(name)} is 0: "
            table.reading.warn("zero_size", f"{detail}{table.name_rows(empty)}.")
    else:
        empty = np.zeros(table.num_rows, dtype=bool)

    def impossible(row: int) -> str:
        out_of = f" of {size[row]:.16g} trials" if family.size_column == "trials" else ""
        found = f"{quoted(column)} is {values[row]:.16g}{out_of}"
        return f"{found}, but a {model.family} response must be {family.requirement}."

    if with_response:
        table.refuse(used & ~null & ~family.allows(values, size), column, impossible)
        table.refuse(family.is_count & (values > _LARGEST_COUNT), column, "The count is too large to be exact.")
    return Responses(values, size, used & ~empty)


def drop_or_refuse(table: Table, model: ModelSpec, column: str, missing: Flags) -> Flags:
    """Deal with rows that lack a value which the model needs, and return them."""
    if model.missing == "error":
        cure = 'Fill it in, or set model.missing to "drop" to leave such rows out.'
        table.refuse(missing, column, f"{quoted(column)} is missing. {cure}")
    elif missing.any():
        table.reading.warn("rows_dropped", f"Left out, with no {quoted(column)}: {table.name_rows(missing)}.")
    return missing


def _read_values(table: Table, column: str, model: ModelSpec) -> Floats:
    is_count = FAMILIES[model.family].is_count
    values, stray = parse_numbers(table, column, "counts" if is_count else "any")
    if not stray.any() and column not in table.value_labels:
        return values
    coded = code_cells(table.labelled(column))
    if model.family == "bernoulli":
        answers = coded.spread([YES_OR_NO.get(text.lower(), np.nan) for text in coded.texts], np.nan)
        is_answer = ~np.isnan(answers)
        if (is_answer & (answers != values)).any():
            words = [text for text in coded.texts if text.lower() in YES_OR_NO]
            meanings = ", ".join(f"'{word}' as {YES_OR_NO[word.lower()]:.0f}" for word in sorted(words))
            table.reading.warn("yes_no_response", f"In {quoted(column)}, words were read as numbers: {meanings}.")
        values, stray = np.where(is_answer, answers, values), stray & ~is_answer
    elif is_count:
        marks = [_BELOW.fullmatch(text) for text in coded.texts]
        below = coded.spread([int(mark[2]) + (mark[1] != "<") if mark else -1 for mark in marks], -1)
        _check_censoring(table, column, model, below)
        values, stray = np.where(below >= 0, np.nan, values), stray & (below < 0)
    if model.family != "bernoulli":
        warn_of_labelled_codes(table, column)
    refuse_stray(table, column, stray, "Use 0 and 1, or yes and no." if model.family == "bernoulli" else "")
    return values


def _check_censoring(table: Table, column: str, model: ModelSpec, below: Floats) -> None:
    def detail(row: int) -> str:
        found = f"The count is given as under {below[row]}"
        if model.censored_below is None:
            return f"{found}. To fit such suppressed counts, set model.censored_below to {below[row]}."
        return f"{found}, but model.censored_below is {model.censored_below}. They must agree."

    suppressed = below >= 0
    table.refuse(suppressed & (below != model.censored_below), column, detail)
    if suppressed.any():
        counts = f"Read as counts under {model.censored_below}, as any empty cells of {quoted(column)} are"
        table.reading.warn("censored_counts", f"{counts}: {table.name_rows(suppressed)}.")


def warn_of_labelled_codes(table: Table, column: str) -> None:
    """In a survey's numeric column, a labelled number is often a code such as 98 for "don't know"."""
    if labels := table.value_labels.get(column):
        codes = [f"{text} ({quoted(labels[text])})" for text in table.coded(column).texts if text in labels]
        if codes:
            detail = f"In {quoted(column)}, these labelled values were used as plain numbers: {', '.join(codes[:10])}."
            table.reading.warn("value_labels", f"{detail} Set any that mean 'unknown' to missing.")
