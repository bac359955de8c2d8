"""Rows that are absent or empty because their counts are small. Leaving those out raises the map."""

import numpy as np

from isopleth.inputs.groups import count_distinct, numbered
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows
from isopleth.text.phrases import counted, listed, quoted
from schemas.base import Remedy

# Offices hide counts under 5 or 10, so gaps among counts that are never smaller may be such.
_LEAST_COUNT_SHOWN = 5
_FEWEST_ONES = 3
# Of the zeros that are due. Regions without rows are ordinary in a single map, so more are asked for there.
_ZEROS_DUE_IN_TIME, _ZEROS_DUE_IN_ONE_MAP = 1, 3
# Points that have rows at a smaller share of the times are ever new ones, and no network that reports.
_LEAST_FILL_OF_POINTS = 0.3
_NOTABLE_SHARE_OF_PEOPLE = 0.1


def check_holes(rows: Rows) -> None:
    if rows.are_counts and not (_check_absent_strata(rows) or _check_absent_zeros(rows)):
        _check_suppression(rows)


def _check_absent_strata(rows: Rows) -> bool:
    """A stratum that a place lacks takes its people with it, so fewer cases are expected there."""
    if not rows.stated_strata or rows.size is None:
        return False
    columns = [rows.strata[name] for name in rows.stated_strata if name not in rows.time_names]
    if not columns:
        return False
    stratum = numbered(*(coded.codes for coded in columns))
    share = np.bincount(stratum, rows.size) / rows.size.sum()
    # A stratum that is stated to have no people is not absent.
    empty = np.flatnonzero(rows.responses.size == 0)
    firsts = np.unique(numbered(rows.cell, stratum), return_index=True)[1]
    lacking = len(share) - np.bincount(rows.cell[firsts])
    lost = 1 - np.bincount(rows.cell[firsts], share[stratum[firsts]])
    has_zeros = not (rows.response > 0).all()
    if lacking.sum() <= len(empty) or (has_zeros and lost.max() < _NOTABLE_SHARE_OF_PEOPLE):
        return False
    examples = np.unique(stratum, return_index=True)[1][np.bincount(stratum[firsts]) < len(lacking)]
    names = [":".join([*coded.texts, ""][coded.codes[row]] for coded in columns) for row in examples]
    rows.warn(
        "strata_absent",
        f"Some places lack a row for some strata of {listed(rows.stated_strata)}: {listed(names, 5)}. "
        f"{counted(int(lacking.sum()) - len(empty), 'row')} in all would fill the table"
        f"{'' if has_zeros else ', and no count is 0'}. If rows with no case were left out, their people are missing "
        "from the expected counts, and every relative risk is distorted. Add them, each with its people and a count "
        "of zero.",
        [EDIT_ROWS],
    )
    return True


def _check_absent_zeros(rows: Rows) -> bool:
    if not (rows.response > 0).all():
        return False
    ones, twos = (int((rows.response == count).sum()) for count in (1, 2))
    # However the rates vary, at least about so many zeros go with these ones and twos (Chao, 1987).
    due = ones * (ones - 1) / (2 * (twos + 1))
    if ones < _FEWEST_ONES or due < (_ZEROS_DUE_IN_TIME if rows.times else _ZEROS_DUE_IN_ONE_MAP):
        return False
    stratum = numbered(np.zeros_like(rows.place), *(coded.codes for coded in rows.strata.values()))
    places, region_map = count_distinct(rows.place), rows.placement.map
    step = rows.step
    if rows.times is None and rows.time_names:
        step = numbered(rows.coded(rows.time_names[0]).codes)
    length = rows.times.axis.length if rows.times else int(step.max()) + 1
    full = (len(region_map.ids) if region_map and rows.are_in_regions else places) * length * count_distinct(stratum)
    absent = full - count_distinct(rows.place, step, stratum) - int((rows.responses.size == 0).sum())
    if absent <= 0 or (not rows.are_in_regions and absent > (1 - _LEAST_FILL_OF_POINTS) * full):
        return False
    rows.warn(
        "zeros_absent",
        f"Of the {full:,} rows that would give every place a count{' at every time' * (length > 1)}, {absent:,} are "
        f"absent or empty. {quoted(rows.model.response)} is often small but never 0, so they may be zeros that were "
        "left out. They were taken as unknown, which raises the map. If they are zeros, add them as rows.",
        [EDIT_ROWS],
    )
    return True


def _check_suppression(rows: Rows) -> None:
    if rows.model.censored_below is not None or (least := rows.response.min()) < _LEAST_COUNT_SHOWN:
        return
    if _could_be_hidden(rows, least):
        phrase = "give the limit as model.censored_below"
        rows.warn(
            "missing_response",
            f"{quoted(rows.model.response)} is empty in {counted(int(np.isnan(rows.responses.values).sum()), 'row')}, "
            f"and never under {least:.0f}. If small counts were suppressed, leaving them out raises the map: {phrase}.",
            [Remedy.to_choose("/model/censored_below", phrase=phrase)],
        )


def _could_be_hidden(rows: Rows, least: float) -> bool:
    """Not if the empty rows are those of whole times, as for a forecast, or would have had large counts."""
    empty = np.isnan(rows.responses.values)
    if rows.times is not None:
        empty &= np.isin(rows.times.step, rows.step)
    if not empty.any() or least > 5 * _LEAST_COUNT_SHOWN:
        return False
    if rows.size is None:
        return True
    due = rows.responses.size[empty] * rows.response.sum() / rows.size.sum()
    return bool((~(due > 3 * least) & (due != 0)).mean() >= 0.5)
