"""A last look at a fit's rows, for those that do not belong with the others."""

from collections.abc import Sequence

import numpy as np

from isopleth.arrays import Flags, Integers
from isopleth.expressions import TREND_AXES
from isopleth.inputs.column_roles import exposure_columns
from isopleth.inputs.covariates import CovariateColumn
from isopleth.inputs.place_columns import region_column
from isopleth.inputs.placement import Placement
from isopleth.inputs.responses import Responses, size_name
from isopleth.inputs.screening.outliers import warn_of_distant_places, warn_of_suspect_values
from isopleth.inputs.screening.totals import (
    Amounts,
    find_placeless_totals,
    find_summary_rows,
    find_totals_within_places,
)
from isopleth.inputs.table import Table
from isopleth.model.families import FAMILIES
from isopleth.text.cells import plain_name
from isopleth.text.phrases import quoted
from schemas.base import Remedy
from schemas.model import ModelSpec


def find_totals(table: Table, model: ModelSpec, responses: Responses, placement: Placement, used: Flags) -> Flags:
    """Those of the ``used`` rows that only sum or average others, and are to be left out."""
    placeless = find_placeless_totals(table, used & (placement.region < 0) & ~placement.has_point)
    used = used & ~placeless
    # A simulation has no responses to add up.
    if model.family == "bernoulli" or not responses.values[used].any():
        return placeless
    has_sizes = size_name(model) is not None and model.standard_error is None
    amounts = Amounts(responses.values, responses.size if has_sizes else None)
    place = _places(placement)
    within_places = find_totals_within_places(table, amounts, place, used)
    used = used & ~within_places
    degrees = np.where(placement.has_point[:, None], placement.coordinates, np.nan)
    summaries = find_summary_rows(table, amounts, place, degrees, used)
    used = used & ~summaries
    if summaries.any() and placement.map is not None and placement.map.outlines is None:
        is_own_region = summaries & ~np.isin(placement.region, placement.region[used])
        detail = "This row is a summary of the others, and would be mapped as a region. Remove it."
        table.refuse(is_own_region, region_column(table), detail)
    return placeless | within_places | summaries


def warn_of_outliers(
    table: Table,
    model: ModelSpec,
    responses: Responses,
    placement: Placement,
    columns: Sequence[CovariateColumn],
    used: Flags,
) -> None:
    numbers = {model.response: responses.values}
    if name := size_name(model):
        numbers[name] = responses.size
    for covariate, values in columns:
        if covariate.levels is None and covariate.name not in (*TREND_AXES, model.time):
            numbers[covariate.name] = values
    for name, values in numbers.items():
        warn_of_suspect_values(table, name, np.where(used, values, np.nan))
    warn_of_distant_places(table, placement.coordinates, used & placement.has_point)


def warn_of_unused_exposure(table: Table, model: ModelSpec, placement: Placement, named: Sequence[str]) -> None:
    """For counts without an exposure: say if the model leaves out a column that looks like one."""
    if FAMILIES[model.family].size_column != "exposure" or model.size_column:
        return
    properties = placement.map.properties if placement.map else None
    taken = set(map(plain_name, named))
    for source in filter(None, (table, properties)):
        likely = exposure_columns([name for name in source.names if plain_name(name) not in taken], model.response)
        if likely:
            cure = "set model.exposure to it" if source is table else "add it to the rows as model.exposure"
            table.reading.warn(
                "exposure_unused",
                f"The counts were fitted with no exposure, though the {source.title} have {quoted(likely[0].column)}. "
                f"The map then shows where counts are large, which is mostly where people are. To map risk, {cure}.",
                [
                    Remedy.to_set("/model/exposure", likely[0].column)
                    if source is table
                    else Remedy.to_edit(table.where)
                ],
            )
            return


def _places(placement: Placement) -> Integers:
    """A number for each row's point, or else for its region."""
    place = placement.region + 1
    lon, lat = placement.coordinates[placement.has_point].T
    place[placement.has_point] = place.max() + 1 + np.unique(lon + 1j * lat, return_inverse=True)[1]
    return place
