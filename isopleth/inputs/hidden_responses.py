"""Responses that are given as a mark, because they are small."""

import re

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.inputs.marks import Mark, count_limit, mark_of
from isopleth.inputs.table import Table
from isopleth.text.phrases import quoted
from schemas.base import Remedy

_DIGIT = re.compile(r"\d")


def find_suppressed_counts(table: Table, column: str, stray: Flags, limit: Floats) -> Flags:
    """The ``stray`` cells that hide a count under their row's ``limit``, which must be stated and agree with them."""
    coded = table.coded(column)
    marks = [mark_of(text) for text in coded.texts]
    stated = coded.spread([count_limit(text) or np.nan for text in coded.texts], np.nan)
    # A range that does not start at 0 or 1 is no count under a limit.
    is_word = [
        mark is Mark.SUPPRESSED and not _DIGIT.search(text) for mark, text in zip(marks, coded.texts, strict=True)
    ]
    hidden = stray & (coded.where(is_word) | ~np.isnan(stated))

    def detail(row: int) -> str:
        text = quoted(coded.texts[coded.codes[row]])
        if np.isnan(stated[row]):
            return (
                f"{text} looks like a count that was hidden for being small, and leaving such rows out would bias the "
                "result. To fit them, set model.censored_below to the number under which counts were hidden."
            )
        found = f"The count is given as {text}, which is under {stated[row]:.0f}"
        if np.isnan(limit[row]):
            return f"{found}. To fit such suppressed counts, set model.censored_below to {stated[row]:.0f}."
        return f"{found}, but model.censored_below is {limit[row]:.0f}. They must agree."

    limits = np.unique(stated[hidden & ~np.isnan(stated)])
    where = "/model/censored_below"
    remedy = Remedy.to_set(where, int(limits[0])) if len(limits) == 1 else Remedy.to_choose(where)
    table.refuse(hidden & (np.isnan(limit) | (~np.isnan(stated) & (stated != limit))), column, detail, [remedy])
    others = stray & ~hidden & coded.where([mark in (Mark.SUPPRESSED, Mark.BELOW_LIMIT) for mark in marks])
    cure = "If it hides a small count, write it as '<10' or the like, and set model.censored_below to that number."
    table.refuse(
        others,
        column,
        lambda row: f"{quoted(coded.texts[coded.codes[row]])} is not a count. {cure}",
        [Remedy.to_edit(table.where)],
    )
    if hidden.any():
        first = hidden.argmax()
        found = f"Cells of {quoted(column)} such as {quoted(coded.texts[coded.codes[first]])}"
        detail_of_all = f"{found} were read as counts from 0 to {limit[first] - 1:.0f}, as any empty cells are"
        table.reading.warn("censored_counts", f"{detail_of_all}: {table.name_rows(hidden)}.")
    return hidden


def find_non_detects(table: Table, column: str, stray: Flags, limit: Floats) -> Flags:
    """The ``stray`` cells such as `ND` that give no limit themselves, in the rows for which the model gives one."""
    coded = table.coded(column)
    is_word = [mark_of(text) is Mark.BELOW_LIMIT and not _DIGIT.search(text) for text in coded.texts]
    hidden = stray & coded.where(is_word) & ~np.isnan(limit)
    if hidden.any():
        found = f"Cells of {quoted(column)} such as {quoted(coded.texts[coded.codes[hidden.argmax()]])}"
        detail = f"{found} were fitted as readings below the detection limit in model.censored_below"
        table.reading.warn("censored_readings", f"{detail}: {table.name_rows(hidden)}.")
    return hidden
