"""Counts to date, sent as if each were the new cases of its time.

That counts rise does not show it, since an outbreak's do. Counts of their own times are noisy, and so fall now and
then unless they rise steeply. A running total carries all its earlier noise along, and is too smooth for its size.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2, norm, poisson

from isopleth.arrays import Flags, Floats, Integers
from isopleth.inputs.column_roles import names_a_running_total
from isopleth.inputs.groups import numbered
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows
from isopleth.text.phrases import quoted

# Of the steps: corrections are rarer than this.
_MOST_FALLS = 0.1
_CHANCE = 1e-4
# Below this count, its logarithm is too far from normal to judge its noise by.
_LEAST_FOR_NOISE = 5
_FEWEST_BENDS = 8
_LEAST_SPREAD_OF_RISES = 0.2


class Series(NamedTuple):
    """Each place's counts in order of time, one place after another.

    Attributes:
        variance: What chance alone would give a count of this size.
        goes_on: Whether the next count is the next of the same series.
    """

    cases: Floats
    variance: Floats
    step: Integers
    goes_on: Flags


class Bends(NamedTuple):
    """How far each count is from the line through its neighbours, beyond what all places share at its time.

    Attributes:
        square: In units of chance, so about 1 or more for counts of their own times.
        square_if_cumulative: The least that is usual for a running total.
    """

    square: Floats
    square_if_cumulative: Floats


def check_running_totals(rows: Rows) -> None:
    if not rows.are_counts or rows.times is None or (series := _series(rows)) is None:
        return
    change = np.diff(series.cases)[series.goes_on]
    falls, rises = int((change < 0).sum()), int((change > 0).sum())
    if rises < 3 or falls > _MOST_FALLS * (falls + rises):
        return
    is_named = names_a_running_total(rows.model.response)
    if is_named or _piles_up(series, falls):
        rows.warn(
            "running_totals",
            f"{quoted(rows.model.response)} looks cumulative: from one time to the next it rises {rises:,} times and "
            f"{f'falls only {falls:,}' if falls else 'never falls'}. Running totals count each case again at every "
            "later time, so the rate seems to rise even while it falls. Send the new cases of each time, which are "
            "the differences.",
            [EDIT_ROWS],
            refuse_at="/model/response" if is_named else None,
        )


def _piles_up(series: Series, falls: int) -> bool:
    bends = _bends(series)
    if _is_a_curve(series, bends):
        return False
    return _falls_too_seldom(series, falls) or _is_too_smooth(bends) or _has_rises_of_its_own(series)


def _series(rows: Rows) -> Series | None:
    known = ~np.isnan(rows.response)
    cell = numbered(rows.place[known], rows.step[known])
    first = np.unique(cell, return_index=True)[1]
    if len(first) < 3:
        return None
    place, step = rows.place[known][first], rows.step[known][first]
    count = variance = np.bincount(cell, rows.response[known]).astype(float)
    if rows.model.trials and rows.size is not None:
        variance = count * (1 - count / np.bincount(cell, rows.size[known]))
    # Sums of different numbers of rows cannot be compared.
    goes_on = (np.diff(place) == 0) & (np.diff(np.bincount(cell)) == 0)
    before, after = (np.bincount(step[1:][goes_on], part[goes_on], step.max() + 1) for part in (count[:-1], count[1:]))
    # Totals for the year to date start again everywhere at once.
    restarts = after < before / 2
    if restarts.sum() <= len(np.unique(step)) / 4:
        goes_on &= ~restarts[step[1:]]
    return Series(count, variance, step, goes_on)


def _falls_too_seldom(series: Series, falls: int) -> bool:
    """Against counts of their own times that follow the same trend."""
    count, at = series.cases, np.flatnonzero(series.goes_on)
    run = _runs(series)
    low = np.maximum(at - 2, np.searchsorted(run, run[at]))
    high = np.minimum(at + 3, np.searchsorted(run, run[at], side="right") - 1)
    trend = (count[high] - count[low]) / (high - low)
    noise = np.sqrt(series.variance[at] + series.variance[at + 1])
    is_telling = (noise > 0) & (high - low > 2)
    due = norm.cdf(-(trend[is_telling] + 0.5) / noise[is_telling]).sum()
    # The trend has noise of its own, which overstates what is due.
    return bool(falls < due / 3 and poisson.cdf(falls, 0.8 * due) < _CHANCE)


def _is_too_smooth(bends: Bends) -> bool:
    """Whether the counts have less noise than chance alone gives, or ever less as they pile up."""
    square, due = bends
    if len(square) < _FEWEST_BENDS:
        return False
    if square.mean() < 0.4 and chi2.cdf(square.sum(), len(square)) < _CHANCE:
        return True
    gain = len(square) * np.log(square.mean() / (square / due).mean()) - np.log(due).sum()
    # That is twice the log of a likelihood ratio. Neighbouring bends share counts, so they are worth half their number.
    return bool(gain / 4 > -np.log(_CHANCE) / 2)


def _has_rises_of_its_own(series: Series) -> bool:
    """Noise in a count makes one rise large and the next small, a correlation of -1/2 that new cases lack."""
    at = np.flatnonzero(series.goes_on)
    rise, run, step = np.diff(series.cases)[at].clip(0), _runs(series)[at], series.step[at]
    usual = np.bincount(run, rise)[run] / np.bincount(run)[run]
    usual *= np.bincount(step, rise)[step] / np.maximum(np.bincount(step, usual)[step], 1)
    is_large = usual >= _LEAST_FOR_NOISE
    first = np.flatnonzero((at[2:] - at[:-2] == 2) & is_large[:-2] & is_large[1:-1] & is_large[2:])
    if len(first) < 4 * _FEWEST_BENDS:
        return False
    excess = np.array([rise[first + lag] / usual[first + lag] - 1 for lag in range(3)])
    if excess.std(axis=1).min() < _LEAST_SPREAD_OF_RISES:
        return False
    correlation = np.corrcoef(excess)
    next_rise, one_after = (correlation[0, 1] + correlation[1, 2]) / 2, correlation[0, 2]
    # Where the places' curves differ in shape, rises are alike for longer.
    return bool(-0.5 - norm.ppf(_CHANCE) * np.sqrt(0.5 / len(first)) < next_rise < 0.1 and one_after < 0)


def _runs(series: Series) -> Integers:
    return np.cumsum(np.append(0, ~series.goes_on))


def _bends(series: Series) -> Bends:
    count, is_large = series.cases, (series.cases >= _LEAST_FOR_NOISE) & (series.variance > 0)
    at = 1 + np.flatnonzero(series.goes_on[:-1] & series.goes_on[1:] & is_large[:-2] & is_large[1:-1] & is_large[2:])
    at = at[np.bincount(series.step[at])[series.step[at]] > 1]
    step, rise = series.step[at], np.maximum(count[at + 1] - count[at - 1], 1) / 2
    bend = count[at - 1] - 2 * count[at] + count[at + 1]
    variance = series.variance[at - 1] + 4 * series.variance[at] + series.variance[at + 1]
    # What all places share at one time is taken to be in proportion to their rises.
    precision = np.bincount(step, rise**2 / variance)[step]
    residual = bend - rise * np.bincount(step, rise * bend / variance)[step] / precision
    return Bends(residual**2 / np.maximum(variance - rise**2 / precision, variance / 100), rise / count[at] / 3)


def _is_a_curve(series: Series, bends: Bends) -> bool:
    """Whether even the rises are too smooth to be counts, and do not shrink, as in a model's rounded projections."""
    rise = np.diff(series.cases)
    at = 1 + np.flatnonzero(series.goes_on[:-2] & series.goes_on[1:-1] & series.goes_on[2:])
    bend, size = rise[at - 1] - 2 * rise[at] + rise[at + 1], rise[at - 1] + 4 * rise[at] + rise[at + 1]
    is_smooth = (bend**2).sum() < 0.3 * size.sum() or bends.square.sum() < 0.3 * bends.square_if_cumulative.sum()
    return bool(is_smooth and rise[at + 1].sum() >= 0.95 * rise[at - 1].sum())
