"""Columns that are not what the model takes them for, by their names or their values."""

import numpy as np
from scipy.special import xlogy
from scipy.stats import linregress

from isopleth.arrays import Floats
from isopleth.inputs import column_roles as roles
from isopleth.inputs.numbers import quiet_numbers
from isopleth.inputs.responses import size_name
from isopleth.inputs.screening.rows import EDIT_ROWS, Rows
from isopleth.model.families import FAMILIES
from isopleth.text.phrases import quoted
from schemas.base import Remedy

# That of ten thousand million is 23.
_LARGEST_LOGARITHM = 25
# Counts rise with about the first power of their people, and with about the ninth of a logarithm near 9.
_HIGH_POWER = 4
# Of a usual standard error: no sample is a million times the size of the others, and far below lies only rounding.
_VANISHING, _ROUNDING = 1e-3, 1e-10
_FEWEST_ROWS = 8
_COLUMNS_SEARCHED = 200


def check_logged_exposure(rows: Rows) -> None:
    if not rows.model.exposure or rows.size is None or rows.size.max() > _LARGEST_LOGARITHM:
        return
    is_named = roles.names_a_logarithm(rows.model.exposure) and bool((rows.size % 1 > 0).any())
    if is_named or _fits_better_unlogged(rows.response, rows.size) or _outgrow(rows.response, rows.size):
        rows.warn(
            "exposure_logged",
            f"{quoted(rows.model.exposure)} looks like a logarithm, as an offset is in other software. An exposure is "
            "the population or the expected count itself, and with its logarithm the map mostly shows where people "
            "are. Send the column as it was before the logarithm was taken.",
            [Remedy.to_choose("/model/exposure"), EDIT_ROWS],
            refuse_at="/model/exposure" if is_named else None,
        )


def _fits_better_unlogged(counts: Floats, size: Floats) -> bool:
    counts, size = counts[~np.isnan(counts)], size[~np.isnan(counts)]
    # Whole numbers, or some under 1, are likelier days of trapping or small expected counts.
    if len(counts) < _FEWEST_ROWS or not counts.any() or size.min() < 1 or not (size % 1 > 0).any():
        return False

    def deviance(exposure: Floats) -> float:
        return 2 * float(xlogy(counts, counts / (exposure * counts.sum() / exposure.sum())).sum())

    return deviance(size) > 3 * min(deviance(np.exp(size)), deviance(10**size)) + 30


def _outgrow(counts: Floats, size: Floats) -> bool:
    """Whether counts rise with a high power of the exposure. That shows even where risks differ widely."""
    counts, size = counts[~np.isnan(counts)], size[~np.isnan(counts)]
    sizes, position = np.unique(size, return_inverse=True)
    if len(sizes) < _FEWEST_ROWS or sizes[0] < 1 or not (sizes % 1 > 0).any():
        return False
    # A place's many rows say no more of this than one does.
    means = (np.bincount(position, counts) + 0.5) / np.bincount(position)
    line = linregress(np.log(sizes), np.log(means))
    return bool(line.slope > _HIGH_POWER and line.slope - 4 * line.stderr > 1)


def check_response_is_a_count(rows: Rows) -> None:
    """A count rises with its trials or its people, and a percentage or a rate does not."""
    if not rows.are_counts or np.isnan(rows.response).all():
        return
    name, largest = rows.model.response, np.nanmax(rows.response)
    is_percentage = roles.names_a_percentage(name) and largest <= 100
    if rows.size is not None and (rows.size == 100).all():
        return
    is_flat = rows.size is not None and _ignores_size(rows.response, rows.size)
    is_unnamed = bool(rows.model.trials) and not roles.names_a_count(name) and largest <= 100
    could_be = roles.may_name_a_rate(name) or (is_unnamed and rows.size is not None and np.median(rows.size) > 100)
    if not (is_percentage or roles.names_a_rate(name) or (is_flat and could_be)):
        return
    kind = "a percentage" if is_percentage else "a percentage or a rate" if largest <= 100 else "a rate"
    sign = f", and does not rise with {quoted(size_name(rows.model))} as a count would" if is_flat else ""
    rows.warn(
        "response_not_a_count",
        f"{quoted(name)} looks like {kind}{sign}. The {rows.model.family} family takes it for a number of cases, which "
        "makes the whole map wrong. Send the number of cases itself.",
        [Remedy.to_choose("/model/response"), EDIT_ROWS],
        refuse_at="/model/response" if is_percentage and is_flat else None,
    )


def _ignores_size(counts: Floats, size: Floats) -> bool:
    """Whether the slope of one logarithm on the other is surely under 1, and nearer to 0."""
    counts, size = counts[~np.isnan(counts)], size[~np.isnan(counts)]
    if len(counts) < _FEWEST_ROWS or np.ptp(size) < 0.1 * size.max() or np.median(counts) < 3 or not np.ptp(counts):
        return False
    line = linregress(np.log(size), np.log(counts + 0.5))
    return bool(line.slope < 0.4 and line.slope + 4 * line.stderr < 1)


def check_share_of_trials(rows: Rows) -> None:
    """A share that is a whole number out of another column has lost what that column tells."""
    response = rows.model.response
    shares = rows.response / (100 if roles.names_a_percentage(response) and (rows.response > 1).any() else 1)
    if FAMILIES[rows.model.family].is_count or rows.model.standard_error or not ((shares >= 0) & (shares <= 1)).all():
        return
    is_named = roles.names_a_percentage(response) or roles.names_a_share(response)
    for name in filter(roles.names_trials, rows.table.names[:_COLUMNS_SEARCHED]):
        column = quiet_numbers(rows.table, name)
        if column is None or not np.ptp(trials := column[rows.used]) > 0:
            continue
        is_whole = (np.abs(shares * trials - (shares * trials).round()) < 0.05).mean() > 0.9 and (shares % 1).any()
        # A bare `n` may as well be the number of readings behind a mean.
        if is_whole or (is_named and roles.words(name) not in ("n", "total")):
            rows.warn(
                "trials_unused",
                f"{quoted(response)} looks like a share of {quoted(name)}, and every row was trusted alike, however "
                f"few were examined. Send the count instead, and fit it as binomial out of {quoted(name)}.",
                [EDIT_ROWS],
            )
            return


def check_standard_errors(rows: Rows) -> None:
    if not (name := rows.model.standard_error):
        return
    errors = rows.responses.size[rows.used]
    usual = np.quantile(errors, 0.75, method="lower")
    # Errors that grow with the estimates may differ by any factor.
    vanishing = (errors < _VANISHING * usual) & ~(errors > _VANISHING * np.abs(rows.response))
    vanishing &= (rows.response != 0) | (errors < _VANISHING**2 * usual)
    if vanishing.any():
        is_rounding = errors < _ROUNDING * usual
        rows.warn(
            "vanishing_errors",
            f"The standard error {quoted(name)} is all but 0 in {rows.name(vanishing)}, so the map is certain of those "
            "estimates. That happens where an area has one cluster, or all its answers are alike. Leave the estimate "
            "empty there, or give it an error like those of other samples of its size.",
            [EDIT_ROWS],
            refuse_at=rows.place_of(is_rounding, rows.spelling(name)) if is_rounding.any() else None,
        )


def check_unused_exposure(rows: Rows) -> None:
    """For counts without an exposure: say if the model leaves out a column that looks like one."""
    table, model = rows.table, rows.model
    if FAMILIES[model.family].size_column != "exposure" or model.size_column or model.disaggregate:
        return
    for source in filter(None, (table, rows.placement.map.properties if rows.placement.map else None)):
        likely = [one.column for one in roles.exposure_columns(source.names, model.response)]
        if column := next((name for name in likely if not rows.is_in_model(name)), None):
            cure = "set model.exposure to it" if source is table else "add it to the rows as model.exposure"
            remedy = Remedy.to_set("/model/exposure", column, phrase=cure)
            rows.warn(
                "exposure_unused",
                f"The counts were fitted with no exposure, though the {source.title} have {quoted(column)}. "
                f"The map then shows where counts are large, which is mostly where people are. To map risk, {cure}.",
                [remedy if source is table else EDIT_ROWS],
            )
            return
