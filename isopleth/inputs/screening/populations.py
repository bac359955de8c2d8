"""Whether each stratum has its own people, and whether the model allows for the strata."""

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.errors import pointer
from isopleth.inputs.column_roles import names_ages, names_strata
from isopleth.inputs.groups import count_distinct, numbered
from isopleth.inputs.responses import size_name
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows, codes_of
from isopleth.text.phrases import quoted
from schemas.base import Remedy

_SHARE_THAT_MUST_AGREE = 0.9
# By this factor, allowing for a column must change some place's expected count.
_NOTABLE_CHANGE = 1.15


def check_populations(rows: Rows) -> None:
    if rows.size is None:
        return
    for name in rows.strata:
        is_stated = name in rows.stated_strata
        if name in rows.time_names and (is_stated or rows.times is None):
            continue
        if rows.model.exposure and _has_the_same_people(rows, name):
            if is_stated or names_strata(name):
                _warn_of_whole_population(rows, name)
            elif not rows.is_in_model(name) and not rows.has_warned("times_pooled"):
                _warn_of_people_pooled(rows, name)
        elif not rows.is_in_model(name) and (change := _change_from_adjusting(rows, name)) > _NOTABLE_CHANGE:
            _warn_of_unused(rows, name, change)


def _has_the_same_people(rows: Rows, name: str) -> bool:
    assert rows.size is not None
    group, size = rows.group(but=name), codes_of(rows.size)
    levels, sizes = (_distinct_in(group, codes) for codes in (rows.strata[name].codes, size))
    divided = levels > 1
    # One size for all rows is a design, and no population.
    return bool(divided.any() and size.max() > 1 and (sizes[divided] == 1).mean() >= _SHARE_THAT_MUST_AGREE)


def _distinct_in(group: Integers, codes: Integers) -> Integers:
    return np.bincount(group[np.unique(numbered(group, codes), return_index=True)[1]])


def _change_from_adjusting(rows: Rows, name: str) -> float:
    """The greatest factor between a place's expected counts with a column among the strata and without it."""
    known = ~np.isnan(rows.response)
    used = [coded.codes for other, coded in rows.strata.items() if rows.is_in_model(other)]
    without = numbered(np.zeros_like(rows.place), *used)
    stratum = numbered(without, rows.strata[name].codes)
    are_individuals = count_distinct(rows.group()) < _SHARE_THAT_MUST_AGREE * len(known)
    # With few cases a stratum, the rates would differ by chance.
    if are_individuals or rows.response[known].sum() < 10 * count_distinct(stratum):
        return 1.0

    def expected(stratum: Integers) -> Floats:
        assert rows.size is not None
        stratum, size = numbered(stratum[known]), rows.size[known]
        rate = np.bincount(stratum, rows.response[known]) / np.bincount(stratum, size)
        return np.bincount(rows.place[known], size * rate[stratum]).astype(float)

    before, after = expected(without), expected(stratum)
    both = (before > 0) & (after > 0)
    return float(np.exp(np.abs(np.log(after[both] / before[both])).max(initial=0)))


def _warn_of_whole_population(rows: Rows, name: str) -> None:
    # Half of a population is a fair guess for each sex, but no place has as many people of every age.
    is_certain = name in rows.stated_strata and names_ages(name) and len(rows.strata[name].texts) > 2
    rows.warn(
        "whole_population",
        f"{quoted(size_name(rows.model))} is the same for every level of {quoted(name)} in a place, so it looks like "
        f"the whole population and not that of each stratum. Nothing is then adjusted for {quoted(name)}. Give each "
        "row the people of its own stratum.",
        [EDIT_ROWS],
        refuse_at="/model/exposure" if is_certain else None,
    )


def _warn_of_people_pooled(rows: Rows, name: str) -> None:
    rows.warn(
        "strata_unused",
        f"Places repeat with the same {quoted(size_name(rows.model))} under {quoted(name)}, which the model does not "
        "use, and each row was fitted as further people. If its levels are times, name it as the time. If they are "
        "diseases or extracts, send the rows of one; and if they are parts of one count, add them up.",
        [EDIT_ROWS],
    )


def _warn_of_unused(rows: Rows, name: str, change: float) -> None:
    keys = ("standardise", "by") if rows.model.exposure else ("covariates",)
    phrase = f"add {quoted(name)} to model.{'.'.join(keys)}"
    remedy = Remedy.to_add(pointer("model", *keys), name, phrase)
    rows.warn(
        "strata_unused",
        f"The rows of a place are told apart by {quoted(name)}, which the model does not use. Its mix alone changes "
        f"some places' rates by a factor of up to {change:.3g}, which the map will show as risk. To adjust for it, "
        f"{phrase}.",
        [remedy],
    )
