"""The family of a response, and its trials, exposure or standard error.

Whole numbers alone do not make a count, since readings are often rounded. A count also needs a name or a column that
says so.
"""

import numpy as np
from scipy.stats import boxcox_llf, pearsonr, skew

from isopleth.arrays import Floats
from isopleth.inputs import column_roles as roles
from isopleth.inputs.marks import Mark, count_limit, mark_of
from isopleth.inputs.responses import are_slips
from isopleth.inputs.suggestion.draft import Draft
from isopleth.model.families import FAMILIES
from isopleth.text.phrases import counted, listed, quoted
from schemas.base import Remedy
from schemas.model import FamilyName

# Below this ratio of the largest value to the least, a logarithm is nearly a straight line and changes little.
_LEAST_RATIO_FOR_LOGS = 3
# In log likelihood: by this much a lognormal must fit the values better than a normal.
_LEAST_GAIN_FROM_LOGS = 2
_OFTEN_ZERO, _SKEWED = 0.05, 1.0

_MEASURED = Remedy.to_choose("/model/family", ["gaussian", "lognormal"])
_WHY = {
    "expected": "so the map is a relative risk",
    "stated": "so the map is a rate for one unit of it",
    "people": "so the map is a rate for one person",
}


def choose_family(draft: Draft, stated: FamilyName | None) -> None:
    if stated is not None:
        draft.choose("family", f"The family {stated} was asked for.", family=stated)
    elif not _choose_counts(draft):
        _choose_measurement(draft)
    family = FAMILIES[draft.model["family"]]
    if family.size_column == "trials":
        _choose_trials(draft)
    elif family.size_column == "exposure":
        _choose_exposure(draft)
    elif family.size_column == "standard_error":
        _choose_standard_error(draft)
    _look_for_hidden_values(draft, is_count=family.is_count and family.name != "bernoulli")


def _choose_counts(draft: Draft) -> bool:
    """Say whether the response is a count of some kind."""
    known, name, response = draft.known, draft.response, quoted(draft.response)
    if draft.has_yes_or_no and (name in draft.table.value_labels or are_slips(~np.isin(known, (0, 1)))):
        draft.choose("family", f"{response} is yes or no.", family="bernoulli")
        return True
    if not are_slips(is_no_count := (known < 0) | (known % 1 > 0)):
        return False
    known = known[~is_no_count]
    trials, exposures = _trials(draft), _exposures(draft)
    is_called_count, is_measure = roles.names_a_count(name), roles.names_a_measure(name)
    is_called_outcome = is_called_count or roles.names_an_outcome(name)
    is_plain = is_called_count or (is_called_outcome and bool(exposures) and exposures[0].kind != "people")
    if trials and not is_measure:
        detail = f"{response} is a whole number beside {quoted(trials[0])}: cases out of those examined."
        # A bare `n` may as well be the number of readings behind a mean.
        is_sure = is_called_outcome or roles.words(trials[0]) not in ("n", "total")
        _choose_unless_measured(draft, "binomial", detail, is_sure=is_sure)
    elif known.max() <= 1 and not (exposures and is_plain) and not (is_no_count.any() and is_measure):
        draft.choose("family", f"{response} is 0 or 1 in every row.", family="bernoulli")
    elif is_measure:
        return False
    elif is_plain:
        sign = "is named as a count" if is_called_count else f"comes with {quoted(exposures[0].column)}"
        draft.choose("family", f"{response} is a whole number, and {sign}.", family="poisson")
    elif exposures and _rises_with(draft, exposures[0].column):
        # Readings can be higher where people are, but they do not rise in proportion.
        is_in_proportion = _elasticity(draft, exposures[0].column) > 0.7
        detail = f"{response} is a whole number that rises with {quoted(exposures[0].column)}, as counts of cases do."
        _choose_unless_measured(draft, "poisson", detail, is_sure=is_in_proportion)
    else:
        return False
    return True


def _choose_unless_measured(draft: Draft, family: FamilyName, detail: str, *, is_sure: bool) -> None:
    doubt = "" if is_sure else " If it is a rounded measurement, choose gaussian or lognormal."
    draft.choose("family", detail + doubt, is_plain=is_sure, remedies=[] if is_sure else [_MEASURED], family=family)


def _choose_measurement(draft: Draft) -> None:
    known, name, response = draft.known, draft.response, quoted(draft.response)
    low, high, zeros = known.min(), known.max(), float((known == 0).mean())
    family, doubt, remedy = "gaussian", "", _MEASURED
    # A beta or a tweedie cannot take readings under a limit.
    has_limits = any(mark_of(text) is Mark.BELOW_LIMIT for text in _words(draft))
    is_measure = has_limits or (roles.names_a_measure(name) and not roles.names_a_share(name))
    if low >= 0 and high <= 1 and _standard_errors(draft):
        why = "is an estimate that comes with its error"
    elif low > 0 and high < 1 and not is_measure:
        family, why = "beta", "lies between 0 and 1, as a share does"
        doubt = "" if roles.names_a_share(name) else "If it is a measurement, choose gaussian or lognormal."
    elif low > 0 and high > _LEAST_RATIO_FOR_LOGS * low and _gain_from_logs(known) > _LEAST_GAIN_FROM_LOGS:
        family, why = "lognormal", f"is positive and skewed, from {low:.4g} to {high:.4g}"
    elif low == 0 and not has_limits and skew(known) > _SKEWED:
        family, why = "tweedie", f"is a skewed amount that is zero in {counted(int((known == 0).sum()), 'row')}"
        if zeros < _OFTEN_ZERO:
            doubt = "If those few are under a detection limit, write them as <LIMIT and choose lognormal."
            remedy = Remedy.to_set("/model/family", "lognormal")
    else:
        why = f"runs from {low:.4g} to {high:.4g}, and a logarithm would not make it more even"
    is_whole = low >= 0 and not (known % 1 > 0).any()
    if is_whole and roles.names_a_measure(name):
        why += ". It is in whole numbers, but its name is that of a measurement, and not of a count"
    elif is_whole:
        doubt = "It is in whole numbers, but nothing else says that it is a count. If it is one, choose poisson."
        remedy = Remedy.to_set("/model/family", "poisson")
    elif roles.names_a_count(name):
        doubt = "It is named as a count, but is not in whole numbers. If it is one, round it and choose poisson."
        remedy = Remedy.to_set("/model/family", "poisson")
    detail = f"{response} {why}. {doubt}".strip()
    draft.choose("family", detail, is_plain=not doubt, remedies=[remedy] if doubt else [], family=family)


def _choose_trials(draft: Draft) -> None:
    if not (columns := _trials(draft)):
        draft.choose("trials", "No column looks like the number examined. Name it as the trials.", is_plain=False)
        return
    doubt = f" It could also be {listed(columns[1:], 3)}." if columns[1:] else ""
    detail = f"{quoted(columns[0])} is taken as the number examined.{doubt}"
    draft.choose("trials", detail, is_plain=not doubt, trials=columns[0])


def _choose_exposure(draft: Draft) -> None:
    if not (found := _exposures(draft)):
        detail = (
            "No column looks like a population or an expected count. Without an exposure, the map shows where counts "
            "are large, and not where risk is high."
        )
        draft.choose("exposure", detail, is_plain=False)
        return
    best, rivals = found[0], [other.column for other in found[1:] if other.rank == found[0].rank]
    doubt = f" It could also be {listed(rivals, 3)}." if rivals else ""
    detail = f"{quoted(best.column)} is taken as the exposure, {_WHY[best.kind]}.{doubt}"
    draft.choose("exposure", detail, is_plain=not doubt, exposure=best.column)


def _standard_errors(draft: Draft) -> list[str]:
    named = (name for name in draft.others if roles.names_standard_errors(name))
    return [name for name in named if (errors := draft.numbers(name)) is not None and are_slips(errors <= 0)]


def _choose_standard_error(draft: Draft) -> None:
    if columns := _standard_errors(draft):
        own = set(roles.words(draft.response).split())
        column = max(columns, key=lambda name: len(own & set(roles.words(name).split())))
        is_its_own = len(roles.words(column).split()) == 1 or own <= set(roles.words(column).split())
        detail = f"{quoted(column)} is taken as each row's known error." + " Check that it is." * (not is_its_own)
        draft.choose("standard_error", detail, is_plain=is_its_own, standard_error=column)


def _words(draft: Draft) -> list[str]:
    """The response's cells that are no numbers."""
    coded = draft.table.coded(draft.response)
    return [coded.texts[code] for code in np.unique(coded.codes[np.isnan(draft.values)]) if code >= 0]


def _look_for_hidden_values(draft: Draft, *, is_count: bool) -> None:
    hidden = [text for text in _words(draft) if mark_of(text) in (Mark.SUPPRESSED, Mark.BELOW_LIMIT)]
    if not hidden or (not is_count and all(text.startswith(("<", "≤")) for text in hidden)):
        return
    found = f"{quoted(draft.response)} has cells such as {quoted(hidden[0])}."
    limits = {count_limit(text) for text in hidden} - {None} if is_count else set()
    if len(limits) == 1 and (limit := limits.pop()):
        detail = f"{found} They and any empty cells are taken as counts under {limit}, the limit of censored_below."
        draft.choose("censoring", detail, is_plain=False, censored_below=limit)
    else:
        cure = "give the limit as censored_below"
        detail = f"{found} To fit them, {cure}: leaving such rows out would raise the map."
        remedy = Remedy.to_choose("/model/censored_below", phrase=cure)
        draft.choose("censoring", detail, is_plain=False, remedies=[remedy])


def _trials(draft: Draft) -> list[str]:
    def holds_trials(size: Floats | None) -> bool:
        return size is not None and bool(np.nanmax(size) > 1) and are_slips((size < draft.values) | (size % 1 > 0))

    return [name for name in draft.others if roles.names_trials(name) and holds_trials(draft.numbers(name))]


def _exposures(draft: Draft) -> list[roles.Exposure]:
    def holds_exposure(size: Floats | None, kind: roles.ExposureKind) -> bool:
        if size is None or not are_slips(size < 0):
            return False
        return kind != "people" or bool(np.nansum(size.clip(0)) > np.nansum(draft.values))

    named = roles.exposure_columns(draft.others, draft.response)
    return [one for one in named if holds_exposure(draft.numbers(one.column), one.kind)]


def _logs(draft: Draft, column: str) -> Floats:
    """Of a column and of the response, in the rows that have both."""
    size = draft.numbers(column)
    assert size is not None
    both = (size > 0) & (draft.values >= 0)
    return np.log([size[both], draft.values[both] + 0.5])


def _rises_with(draft: Draft, column: str) -> bool:
    size, response = _logs(draft, column)
    return bool(len(size) > 2 and np.ptp(size) and np.ptp(response) and pearsonr(size, response).statistic > 0.3)


def _elasticity(draft: Draft, column: str) -> float:
    """The slope of the response on a column, both as logarithms; about 1 for cases on their population."""
    size, response = _logs(draft, column)
    return float(np.polyfit(size, response, 1)[0])


def _gain_from_logs(values: Floats) -> float:
    """The log likelihood of the best lognormal, less that of the best normal (Box and Cox, 1964)."""
    return float(boxcox_llf(0, values) - boxcox_llf(1, values))
