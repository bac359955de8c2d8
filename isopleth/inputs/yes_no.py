"""A response of yes and no, in words or as a survey's labelled codes."""

import re

import numpy as np

from isopleth.inputs.numbers import Numbers
from isopleth.inputs.table import Table
from isopleth.text.cells import code_cells
from isopleth.text.phrases import listed, quoted
from schemas.base import Remedy

YES_OR_NO = {
    **dict.fromkeys(("yes", "y", "true", "t", "positive", "oui", "sí", "si", "sim", "ja"), 1.0),
    **dict.fromkeys(("no", "n", "false", "f", "negative", "non", "não", "nao", "nein"), 0.0),
}
_NO_ANSWER = re.compile(
    r"(?:(?:do|does|did) ?n(?:.?|o)t know|dk|refus|declined|missing|unknown|not (?:sure|asked|known|stated|applicable)"
    r"|no (?:answer|response)|non-? ?response|niu|ne sai[st] pas|nsp|manquant|no sabe|não sabe|weiß nicht)"
    r"(?:\b|ed|al).*",
    re.IGNORECASE,
)


def has_yes_or_no(table: Table, column: str) -> bool:
    return any(text.lower() in YES_OR_NO for text in code_cells(table.labelled(column)).texts[:10])


def read_answers(table: Table, column: str, numbers: Numbers) -> Numbers:
    """The ``numbers`` of a column, with 1 for yes, 0 for no, and NaN where no answer was given."""
    values, stray = numbers
    coded = code_cells(table.labelled(column))
    answers = coded.spread([YES_OR_NO.get(text.lower(), np.nan) for text in coded.texts], np.nan)
    is_answer = ~np.isnan(answers)
    if (is_answer & (answers != values)).any():
        words = [text for text in coded.texts if text.lower() in YES_OR_NO]
        meanings = ", ".join(f"'{word}' as {YES_OR_NO[word.lower()]:.0f}" for word in sorted(words))
        table.reading.warn("yes_no_response", f"In {quoted(column)}, words were read as numbers: {meanings}.")
    silences = [text for text in coded.texts if _NO_ANSWER.fullmatch(text[:100])]
    is_silent = coded.where([text in silences for text in coded.texts]) & (stray | ~np.isnan(values))
    if is_silent.any():
        table.reading.warn("read_as_missing", f"In {quoted(column)}, these were read as missing: {listed(silences)}.")
    return Numbers(np.where(is_silent, np.nan, np.where(is_answer, answers, values)), stray & ~is_answer & ~is_silent)


def refuse_other_labels(table: Table, column: str, answers: Numbers) -> None:
    """A third answer such as "sometimes" is neither yes nor no, whatever its code."""
    labels, coded = table.value_labels.get(column, {}), table.coded(column)
    meanings = {YES_OR_NO.get(label.lower()) for label in labels.values()}
    is_other = coded.where([text in labels and labels[text].lower() not in YES_OR_NO for text in coded.texts])
    is_other &= ~np.isnan(answers.values) & (~np.isin(answers.values, (0, 1)) | ({0.0, 1.0} <= meanings))

    def detail(row: int) -> str:
        code = coded.texts[coded.codes[row]]
        found = f"{quoted(column)} is {code}, labelled {quoted(labels[code])}, but a bernoulli response is yes or no."
        return f"{found} Recode it as one of those, or as missing."

    table.refuse(is_other, column, detail, [Remedy.to_edit(table.where)])
