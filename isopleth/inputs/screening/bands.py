"""Bands that hold other bands, as "45+" holds "45-64", so that the same people count twice."""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows
from isopleth.text.phrases import listed, quoted

_LONGEST_LABEL = 60
_NUMBER = re.compile(r"\d{1,3}(?:\.\d+)?")
_UPWARDS = re.compile(r"[+>≥]|plus|over|above|older|more|\bup\b|\bg[et]\b|\bplu?\b|\bmas\b|más|älter|mehr")
_DOWNWARDS = re.compile(r"[<≤]|under|below|less|younger|\bl[et]\b|\bu\b|moins|menos|unter")
_RANGE = re.compile(r"\d\D{0,8}?(?:[-–—_,t]|to|a|à|bis) ?\d")
_YEARS_IN = {"month": 1 / 12, "mo": 1 / 12, "m": 1 / 12, "week": 1 / 52, "wk": 1 / 52, "day": 1 / 365, "d": 1 / 365}
_UNIT = re.compile(rf" ?(?<![a-z])({'|'.join(_YEARS_IN)})s?\b")
_FILLERS = re.compile(r"\b(?:y|yrs?|years?|old|of|age[ds]?|ans|años|jahre|to|t|a|à|bis|and|or|than|et|und|de)\b")
# Single ages from here on are likelier codes for an unknown one.
_LEAST_CODE = 98
_MOST_CELLS = 2_000
_MOST_LEVELS_IN_ANY_SUBSET, _MOST_LEVELS = 10, 200
_ROUNDING = 0.002
_SHARE_THAT_MUST_AGREE = 0.9


def span_of(label: str) -> tuple[float, float] | None:
    """The least and the greatest number of a band, such as an age group, as far as its label says."""
    text = label.lower().replace("_", " ") if not re.fullmatch(r"\D*\d+_\d+\D*", label) else label.lower()
    found = list(_NUMBER.finditer(text)) if len(text) <= _LONGEST_LABEL else []
    if not 1 <= len(found) <= 2 or re.search(r"\d{4}", text):
        return None
    units = [_YEARS_IN[unit[1]] if (unit := _UNIT.match(text, one.end())) else None for one in found]
    ends = [float(one[0]) * (unit or units[-1] or 1) for one, unit in zip(found, units, strict=True)]
    words = re.sub(r"[\d_]", " ", text)
    rest = words
    for pattern in (_UPWARDS, _DOWNWARDS, _UNIT, _FILLERS):
        rest = pattern.sub(" ", rest)
    # Any other word, as in "women 15-44", may be what keeps two bands apart.
    if re.search(r"[^\W\d]", rest):
        return None
    if len(ends) == 2:
        return (ends[0], ends[1]) if ends[0] < ends[1] and _RANGE.search(text) else None
    if _UPWARDS.search(words):
        return ends[0], math.inf
    if _DOWNWARDS.search(words):
        return 0, ends[0]
    return (ends[0], ends[0] + (units[0] or 1) / 2) if ends[0] < _LEAST_CODE else None


def check_bands(rows: Rows) -> None:
    for name, coded in rows.strata.items():
        if not 2 <= len(coded.texts) <= _MOST_LEVELS:
            continue
        people, cases = _by_level(rows, name)
        sums = dict(_sums(people, cases)) if rows.size is not None else {}
        overlaps = _overlaps(coded.texts, people > 0)
        proven = [level for level in overlaps if level in sums]
        if not overlaps and (not sums or rows.has_warned("possible_totals")):
            continue
        level = next(iter(proven or overlaps or sums))
        others = listed([coded.texts[other] for other in overlaps.get(level) or sums[level]], 5)
        finding = f"overlaps {others}" if overlaps else f"has the people of {others} together, and so overlaps them"
        rows.warn(
            "overlapping_strata",
            f"In {quoted(name)}, {quoted(coded.texts[level])} {finding}: {rows.name(coded.codes == level)}. The same "
            "people then count twice, and the map is too confident. Keep only bands that do not overlap.",
            [EDIT_ROWS],
            refuse_at=rows.place_of(coded.codes == level, name) if proven else None,
        )


def _by_level(rows: Rows, name: str) -> tuple[Floats, Floats]:
    """People and cases, with a column for each level and a row for each of some groups that differ only in it."""
    group, (level, texts) = rows.group(but=name), rows.strata[name]
    kept = (group < _MOST_CELLS) & (level >= 0)
    shape = min(int(group.max()) + 1, _MOST_CELLS), len(texts)
    people, cases = (
        np.bincount(group[kept] * shape[1] + level[kept], values[kept], math.prod(shape)).reshape(shape).astype(float)
        for values in (np.ones(len(group)) if rows.size is None else rows.size, rows.response)
    )
    return people, cases


def _overlaps(labels: list[str], is_present: Flags) -> dict[int, list[int]]:
    """By their labels, the levels that each overlaps within a place. Those that overlap most come first."""
    spans = {level: span for level, label in enumerate(labels) if (span := span_of(label))}
    if all(_NUMBER.fullmatch(labels[level]) for level in spans):
        return {}
    are_together = is_present.T.astype(float) @ is_present > 0
    found: dict[int, list[int]] = {}
    for (one, (low, high)), (other, (start, end)) in itertools.permutations(spans.items(), 2):
        # Many tables write 0-5 and 5-10, so a shared end is no overlap.
        if are_together[one, other] and min(high, end) - max(low, start) > 1e-9:
            found.setdefault(one, []).append(other)
    return dict(sorted(found.items(), key=lambda item: (-len(item[1]), spans[item[0]][0] - spans[item[0]][1])))


def _sums(people: Floats, cases: Floats) -> Iterator[tuple[int, list[int]]]:
    """The levels whose people are the sum of some others', and those others."""
    count = people.shape[1]
    totals = people[(people > 0).all(axis=1)].sum(axis=0)
    choices = _choices(count)
    summed, lengths = choices @ totals, choices.sum(axis=1)
    for level in np.flatnonzero(totals):
        misfit = np.abs(summed - choices[:, level] * totals[level] - totals[level])
        near = np.flatnonzero((misfit <= _ROUNDING * totals[level]) & (lengths - choices[:, level] > 1))
        for parts in choices[near[np.argsort(misfit[near])[:3]]] & (np.arange(count) != level):
            if _holds(people, cases, int(level), parts):
                yield int(level), np.flatnonzero(parts).tolist()
                break


def _choices(count: int) -> Flags:
    """Every set of a few levels; of more, every run in the order sent."""
    if count <= _MOST_LEVELS_IN_ANY_SUBSET:
        return np.array(list(itertools.product((False, True), repeat=count)))
    start, end = np.triu_indices(count, 1)
    return (np.arange(count) >= start[:, None]) & (np.arange(count) <= end[:, None])


def _holds(people: Floats, cases: Floats, level: int, parts: Flags) -> bool:
    """Its cases may be more than theirs, by those of unknown age, but never fewer."""
    present = (people[:, level] > 0) & (people[:, parts] > 0).any(axis=1)
    whole, within = people[present, level], people[present][:, parts]
    excess = cases[present, level] - cases[present][:, parts].sum(axis=1)
    agrees = (np.abs(whole - within.sum(axis=1)) <= _ROUNDING * whole) & ~(excess < 0)
    if len(np.unique(whole[agrees])) < 3 or agrees.mean() < _SHARE_THAT_MUST_AGREE:
        return False
    # Fixed shares of a population may add up by chance, and then only the cases can tell.
    shares_vary = np.ptp(within / whole[:, None], axis=0).max() > 0.02
    is_exact = (excess == 0).mean() >= _SHARE_THAT_MUST_AGREE and np.nansum(np.log1p(cases[present, level])) > 12
    return bool((shares_vary and len(whole) > 4) or is_exact)
