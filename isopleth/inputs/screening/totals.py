"""Rows that only sum or average other rows, and would count the same people twice.

A row is left out only if both its words and its numbers say so. If just one of them does, it is kept and named.
"""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats, Integers
from isopleth.inputs.groups import label_columns, sample_groups
from isopleth.inputs.place_columns import region_column
from isopleth.inputs.placement import Placement
from isopleth.inputs.responses import Responses, size_name
from isopleth.inputs.screening.rows import EDIT_ROWS, number_places
from isopleth.inputs.summary_words import is_only_a_summary, may_name_a_summary, names_a_summary
from isopleth.inputs.table import Table
from isopleth.text.cells import as_cells, cell_text, code_cells
from isopleth.text.phrases import quoted
from schemas.model import ModelSpec

_COLUMNS_SEARCHED = 40
_LAST_ROWS = 8
# Offices round each figure on its own.
_ROUNDING = 0.002
_SHARE_THAT_MUST_AGREE = 0.8


class Amounts(NamedTuple):
    """The numbers of each row that a total would add up.

    Attributes:
        response: NaN where it is hidden.
        size: Trials or exposure, if the model has any.
    """

    response: Floats
    size: Floats | None


def find_totals(table: Table, model: ModelSpec, responses: Responses, placement: Placement, used: Flags) -> Flags:
    """Those of the ``used`` rows that only sum or average others, and are to be left out."""
    placeless = _find_placeless_totals(table, used & (placement.region < 0) & ~placement.has_point)
    used = used & ~placeless
    # A simulation has no responses to add up.
    if model.family == "bernoulli" or not responses.values[used].any():
        return placeless
    has_sizes = size_name(model) is not None and model.standard_error is None
    amounts = Amounts(responses.values, responses.size if has_sizes else None)
    place = number_places(placement)
    within_places = _find_totals_within_places(table, amounts, place, used)
    used = used & ~within_places
    degrees = np.where(placement.has_point[:, None], placement.coordinates, np.nan)
    summaries = _find_summary_rows(table, amounts, place, degrees, used)
    used = used & ~summaries
    if summaries.any() and placement.map is not None and placement.map.outlines is None:
        is_own_region = summaries & ~np.isin(placement.region, placement.region[used])
        detail = "This row is a summary of the others, and would be mapped as a region. Remove it."
        table.refuse(is_own_region, region_column(table), detail, [EDIT_ROWS])
    return placeless | within_places | summaries


def _find_totals_within_places(table: Table, amounts: Amounts, place: Integers, used: Flags) -> Flags:
    """The rows to leave out because they sum the other rows of their ``place``, as "both sexes" does."""
    left_out = np.zeros(table.num_rows, dtype=bool)
    sample = sample_groups(place, used)
    if not sample.size:
        return left_out
    is_named = False
    for name, coded in label_columns(table, sample):
        kept = ~left_out[sample]
        levels = coded.codes + 1
        texts = ["", *coded.texts]
        group = np.unique(place[sample], return_inverse=True)[1]
        sums = _Sums(_taken(amounts, sample[kept]), group[kept], levels[kept], len(texts))
        for level, text in enumerate(texts):
            says_so = may_name_a_summary(text)
            adds_up = sums.adds_up(level, with_words=says_so and bool(text))
            if not adds_up and not (names_a_summary(text) and sums.is_a_stratum(level)):
                continue
            whole = code_cells(as_cells([cell_text(cell) for cell in table.load(table.names.index(name))]))
            rows = used & ~left_out & (whole.codes == (whole.texts.index(text) if text else -1))
            # Where a place has only its total, that is all that is known of it.
            rows &= np.isin(place, place[used & ~left_out & ~rows])
            found = f"The rows whose {quoted(name)} is {quoted(text)}"
            if adds_up and says_so:
                left_out |= rows
                _leave_out(table, rows, f"{found} are totals of the other rows of their place")
            else:
                _name(table, rows, f"{found} look like totals or means of the other rows of their place")
            is_named = True
            break
    if not is_named:
        _name_unlabelled_totals(table, amounts, place, sample)
    return left_out


def _find_summary_rows(table: Table, amounts: Amounts, place: Integers, degrees: Floats, used: Flags) -> Flags:
    """The rows to leave out because they sum or average the whole table. ``degrees`` are their own coordinates."""
    rows = np.flatnonzero(used)
    left_out = np.zeros(table.num_rows, dtype=bool)
    if len(rows) < 3:
        return left_out
    whole = np.flatnonzero(_sums_all_other_places(amounts, place, used))
    ends = np.unique(np.concatenate([rows[:1], rows[-_LAST_ROWS:], whole[:1]]))
    labels = _summary_labels(table, ends, rows)
    others = used.copy()
    others[list(labels)] = False
    proven = [row for row in ends if row in whole or _summarises(row, amounts, degrees, others, labels.get(row))]
    if any(row in labels for row in proven):
        # Beside a mean may stand a "Max", which no number proves; but also a true "National Park".
        left_out[[row for row, label in labels.items() if row in proven or is_only_a_summary(label)]] = True
        left_out[whole] |= left_out[whole].any()
        label = next(labels[row] for row in proven if row in labels)
        _leave_out(table, left_out, f"{quoted(label)} is a summary, a total or a mean of the other rows")
        return left_out
    named = np.zeros(table.num_rows, dtype=bool)
    named[[*whole, *proven]] = True
    if named.any():
        _name(table, named, "These hold the total or the mean of all other rows, and look like a summary")
    elif worded := {row: label for row, label in labels.items() if names_a_summary(label)}:
        named[list(worded)] = True
        _name(table, named, f"{quoted(next(iter(worded.values())))} looks like a summary, such as a total or a mean")
    return left_out


def _find_placeless_totals(table: Table, placeless: Flags) -> Flags:
    """Leave out the last rows that are called totals and have no place, as in the exports of CDC WONDER."""
    if placeless.any():
        _leave_out(table, placeless, "The row has no place, and is called a total or a mean")
    return placeless


def _leave_out(table: Table, rows: Flags, finding: str) -> None:
    table.enter("skipped", f"{finding}.", rows)
    table.reading.warn(
        "totals_left_out", f"{finding}. Left out, so that nothing counts twice: {table.name_rows(rows)}."
    )


def _name(table: Table, rows: Flags, finding: str) -> None:
    detail = f"{finding}: {table.name_rows(rows)}. They were fitted. If they are totals, remove them"
    table.reading.warn("possible_totals", f"{detail}, or the same data count twice.", [EDIT_ROWS])


class _Sums:
    """By place and by level of one column: the number of rows, and the sums of their amounts."""

    def __init__(self, amounts: Amounts, place: Integers, level: Integers, num_levels: int) -> None:
        shape = (int(place.max(initial=0)) + 1, num_levels)

        def summed(values: Floats | None) -> Floats:
            return np.bincount(place * num_levels + level, values, shape[0] * shape[1]).reshape(shape).astype(float)

        self._rows, self._response = summed(None), summed(amounts.response)
        self._size = None if amounts.size is None else summed(amounts.size)
        self._num_levels = np.count_nonzero(self._rows, axis=1)
        self._all_rows, self._all_response = self._rows.sum(axis=1), self._response.sum(axis=1)
        self._all_size = None if self._size is None else self._size.sum(axis=1)

    def is_a_stratum(self, level: int) -> bool:
        """Whether most places have the level, as often as each of their others; an answer in a survey is not so."""
        is_even = (self._rows[:, level] * self._num_levels == self._all_rows) & (self._num_levels > 1)
        return bool(is_even.mean() > 0.5)

    def adds_up(self, level: int, with_words: bool) -> bool:
        """Whether the level is the sum of the others in nearly all places, and in too many for that to be chance."""
        places = (self._rows[:, level] > 0) & (self._num_levels > 2)
        if not places.any() or (not with_words and places.sum() < (self._num_levels > 2).sum() / 2):
            return False
        total = self._response[places, level]
        parts = self._all_response[places] - total
        # Zeros add up by chance, and hidden counts cannot be added.
        is_telling = (total + parts > 0) & ~np.isnan(total + parts)
        agrees = _is_close(total, parts) & is_telling
        evidence = np.log1p(total[agrees]).sum() / 2
        if self._size is not None and self._all_size is not None:
            size = self._size[places, level]
            if _is_close(size, self._all_size[places] - size).mean() >= _SHARE_THAT_MUST_AGREE:
                # Counts may have been rounded to fives, while the sizes prove the point.
                agrees |= is_telling & with_words & (np.abs(total - parts) <= 5 * np.sqrt(self._all_rows[places]))
                evidence += np.log1p(np.unique(size)).sum() / 2
        is_usual = agrees.sum() >= _SHARE_THAT_MUST_AGREE * is_telling.sum()
        # The evidence is about minus the logarithm of the chance that counts of these sizes add up by accident.
        return bool(is_usual and evidence > (1 if with_words else 6))


def _is_close(total: Floats, parts: Floats | float) -> Flags:
    return np.abs(total - parts) <= _ROUNDING * np.abs(total)


def _taken(amounts: Amounts, rows: Integers) -> Amounts:
    return Amounts(amounts.response[rows], None if amounts.size is None else amounts.size[rows])


def _name_unlabelled_totals(table: Table, amounts: Amounts, place: Integers, sample: Integers) -> None:
    """With no column to say so, a total is still the largest row of its place."""
    largest = amounts.response if amounts.size is None else amounts.size
    order = sample[np.lexsort((-np.nan_to_num(largest[sample]), place[sample]))]
    _, firsts, group = np.unique(place[order], return_index=True, return_inverse=True)
    rank = np.minimum(np.arange(len(order)) - firsts[group], 2)
    # Of three small counts the largest is often the sum of the other two, so only large ones tell.
    if np.median(largest[order[firsts]]) >= 20 and _Sums(_taken(amounts, order), group, rank, 3).adds_up(0, False):
        rows = np.zeros(table.num_rows, dtype=bool)
        rows[order[firsts][np.bincount(group) > 2]] = True
        _name(table, rows, "The largest row of each place is the total of its other rows")


def _sums_all_other_places(amounts: Amounts, place: Integers, used: Flags) -> Flags:
    """The rows of the one place, if any, that holds exactly half of everything."""
    none = np.zeros(len(place), dtype=bool)
    leading = amounts.response if amounts.size is None else amounts.size
    sums = np.bincount(place[used], np.nan_to_num(leading[used]))
    rows = used & (place == sums.argmax())
    if np.count_nonzero(sums) < 5 or sums.min() < 0 or sums.max() < 100:
        return none
    for values in (np.nan_to_num(leading), amounts.response):
        total, parts = values[rows].sum(), values[used & ~rows].sum()
        # Hidden counts cannot be added, so what is known must add up without them.
        if not (abs(total - parts) <= 1e-4 * total or np.isnan(total + parts)):
            return none
    return rows


def _summary_labels(table: Table, ends: Integers, rows: Integers) -> dict[int, str]:
    """The words by which some of the rows at the ``ends`` may call themselves summaries, as no ordinary row does."""
    labels: dict[int, str] = {}
    middle = np.setdiff1d(rows[:1_000], ends)
    for position in range(min(len(table.names), _COLUMNS_SEARCHED)):
        cells = table.load(position)
        texts = [cell_text(cell[:100]) if isinstance(cell, str) else "" for cell in cells[ends]]
        for row, text in zip(ends.tolist(), texts, strict=True):
            is_label = names_a_summary(text) or (may_name_a_summary(text) and len(text.split()) < 4)
            if is_label and len(text) > 1 and texts.count(text) == 1 and text not in cells[middle].tolist():
                labels.setdefault(row, text)
    return labels


def _summarises(row: int, amounts: Amounts, degrees: Floats, others: Flags, label: str | None) -> bool:
    """Whether a row's numbers are the sums or the means of the others', as far as they were rounded."""
    is_labelled, others = label is not None, others.copy()
    others[row] = False
    if others.sum() < (2 if is_labelled else 5):
        return False
    columns = [amounts.response, *([] if amounts.size is None else [amounts.size])]
    columns = [column for column in columns if not np.isnan(column[row]) and not np.isnan(column[others]).any()]
    if is_labelled and columns and all(_is_close(column[row], column[others].sum()) for column in columns):
        return bool(columns[0][row] > 0)
    if not np.isnan(degrees[row, 0]):
        columns += [degrees[:, 0], degrees[:, 1]]
    if len(columns) < (1 if label and is_only_a_summary(label) else 3):
        return False
    return all(_is_middle(column[row], column[others], 0.1 if is_labelled else 0.01) for column in columns)


def _is_middle(value: float, others: Floats, tolerance: float) -> bool:
    others = others[~np.isnan(others)]
    if not others.size or others.std() == 0:
        return False
    return bool(abs(value - others.mean()) <= tolerance * others.std() or value == np.median(others))
