"""A survey's weights, without which the map is that of the sample and not of the population."""

import re

import numpy as np
from scipy.stats import spearmanr

from isopleth.arrays import Flags, Floats
from isopleth.inputs.column_roles import words
from isopleth.inputs.groups import count_distinct
from isopleth.inputs.numbers import quiet_numbers
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows, codes_of
from isopleth.text.phrases import quoted

_WEIGHT = r"(?:weights?|weighting|wts?|wgts?|wghts?|peso|poids|gewicht)"
_OF_A_DESIGN = (
    r"(?:survey|svy|sampl(?:e|ing)|samp|design|final|person|pers?|household|hh|individual|ind|analysis|probability"
    r"|prob|p|pw|post ?strat\w*|raked|raking|calibrated|expansion|normali[sz]ed|cluster|pop|population|wm|ch|llcp)"
)
# Also the names that DHS, MICS, NHANES and the offices of Latin America and France give them.
_SURELY = re.compile(
    rf"(?:^| ){_OF_A_DESIGN} ?{_WEIGHT}\b|^{_WEIGHT} ?{_OF_A_DESIGN}\b|^(?:v|hv|mv|d) 005$|^wt(?:mec|int)|^wtfa\b"
    r"|^(?:pw|ipw|fexp|pond|pondera\w*|pondération)$|\b(?:expansion|grossing) factor|factor (?:de )?exp"
)
_POSSIBLY = re.compile(rf"(?:^| ){_WEIGHT}(?: |$)|(?:weight|wgt|wt)$")
_OF_A_THING = re.compile(
    r"\b(?:kgs?|g|gr|grams?|lbs?|pounds|oz|mg|t|tonnes?|tons?|birth\w*|b|bwt|body\w*|baby|child|mother|maternal|catch\w*"
    r"|fish|dry|wet|fresh|live|net|gross|gain|loss|age|height|z|score|over\w*|under\w*|low|mean|avg|total)\b"
)
_DESIGN = re.compile(r"\b(?:strata|stratum|psu|cluster|ea|household|hh|hhid|respondent|fpc)\b")
_CATCH = re.compile(r"\b(?:catch|haul|tow|trawl|species|gear|vessel|depth|length|biomass|cpue|plot|yield|herd|breed)\b")
_GROWTH = re.compile(r"\b(?:age|height|length|bmi|muac|waist|gestation\w*)")
_COLUMNS_SEARCHED = 2_000


def check_weights(rows: Rows) -> None:
    # Estimates with known errors are already weighted.
    if rows.model.standard_error:
        return
    names = {name: words(name) for name in rows.table.names[:_COLUMNS_SEARCHED]}
    for name, text in names.items():
        is_named = bool(_SURELY.search(text)) and not _OF_A_THING.search(text)
        if not (is_named or (_POSSIBLY.search(text) and not _OF_A_THING.search(text))) or rows.is_in_model(name):
            continue
        column = quiet_numbers(rows.table, name)
        if column is None or not _could_be_weights(weights := column[rows.used]):
            continue
        is_of_a_catch = any(map(_CATCH.search, names.values()))
        if (is_named and not (is_of_a_catch and "sampl" in text)) or _are_of_a_design(rows, weights, names):
            rows.warn(
                "weights_unused",
                f"{quoted(name)} looks like a survey's sampling weights, which the fit does not use. The map is then "
                f"that of the sample, and may be biased for the population.{_difference(rows, weights)} To allow for "
                "the design, work out each region's weighted estimate and its standard error in survey software, and "
                "fit those as gaussian, with the errors as model.standard_error.",
                [EDIT_ROWS],
            )
            return


def _could_be_weights(values: Floats) -> bool:
    positive = values[values > 0]
    return len(positive) > 0.9 * len(values) and not (values < 0).any() and bool(np.ptp(positive) > 0)


def _are_of_a_design(rows: Rows, weights: Floats, names: dict[str, str]) -> bool:
    """For a column that is called just "weight", and may as well be that of a body or a catch."""
    known = weights > 0
    weights, place = weights[known], rows.place[known]
    are_respondents = len(place) >= 3 * count_distinct(place)
    is_shared = count_distinct(place, codes_of(weights)) == count_distinct(place)
    if rows.model.exposure or any(map(_CATCH.search, names.values())):
        return False
    if abs(weights.mean() - 1) < 0.02 or (are_respondents and is_shared and rows.times is None):
        return True
    has_design = any(map(_DESIGN.search, names.values()))
    is_survey = (are_respondents and (rows.are_in_regions or rows.model.family == "bernoulli")) or has_design
    return is_survey and not _are_of_bodies(rows, weights, known, names)


def _are_of_bodies(rows: Rows, weights: Floats, known: Flags, names: dict[str, str]) -> bool:
    """In kilograms or pounds, or at birth in grams. Bodies differ little, unless by age or height."""
    middle, high = np.quantile(weights, [0.5, 0.95])
    if high < 1.8 * middle and (2 <= middle <= 250 or (2_000 <= middle <= 4_000 and high < 1.5 * middle)):
        return True
    if not 5 <= high <= 300:
        return False
    growing = (quiet_numbers(rows.table, name) for name, text in names.items() if _GROWTH.search(text))
    for column in (column[rows.used][known] for column in growing if column is not None):
        pair = np.array([column, weights])[:, ~np.isnan(column)]
        if pair.size and np.ptp(pair, axis=1).all() and spearmanr(*pair).statistic > 0.4:
            return True
    return False


def _difference(rows: Rows, weights: Floats) -> str:
    known = (weights > 0) & ~np.isnan(rows.response)
    if not known.any():
        return ""
    response, size = rows.response[known], np.ones(known.sum()) if rows.size is None else rows.size[known]
    plain, weighted = response.sum() / size.sum(), weights[known] @ response / (weights[known] @ size)
    return f" The mean of {quoted(rows.model.response)} is {plain:.3g} without them and {weighted:.3g} with them."
