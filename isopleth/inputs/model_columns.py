"""The columns that a model's regression and terms read, from the rows or from their regions."""

from typing import NamedTuple

import numpy as np

from isopleth.arrays import Flags, Floats
from isopleth.errors import invalid, pointer
from isopleth.expressions import FUNCTIONS, TREND_AXES, Covariate, Expression, Factor, parse
from isopleth.inputs.covariates import CovariateColumn, read_covariate
from isopleth.inputs.placement import Placement
from isopleth.inputs.rasters.columns import RasterColumns
from isopleth.inputs.responses import drop_or_refuse, size_name
from isopleth.inputs.table import Table
from isopleth.inputs.times import RowTimes
from isopleth.model.terms import kind_of
from isopleth.model.terms.base import where
from isopleth.text.phrases import quoted
from schemas.model import ModelSpec

MOST_COEFFICIENTS_OF_A_PRODUCT = 1_000


class Wanted(NamedTuple):
    """A covariate or an expression that the model names, where it names it, and what for."""

    name: str
    named_at: str
    is_regressor: bool = False
    is_grouping: bool = False


class ModelColumns(NamedTuple):
    """The plain columns in every row; what is worked out from them, as in `Dataset`; and the rows that have all."""

    columns: list[CovariateColumn]
    regressors: tuple[Expression, ...]
    term_inputs: dict[str, Expression]
    used: Flags


def wanted_by(model: ModelSpec) -> list[Wanted]:
    """A term's `by` joins the covariates, if it is not among them."""
    found = [Wanted(name, pointer("model", "covariates", at), True) for at, name in enumerate(model.covariates)]
    for name, term in model.all_terms.items():
        if term.by:
            found.append(
                Wanted(term.by, where(name, "by"), all(one.name != term.by for one in found if one.is_regressor))
            )
        if term.over and term.over != model.time:
            found.append(
                Wanted(term.over, where(name, "over"), is_grouping=getattr(kind_of(term), "is_grouping", False))
            )
    return found


def likely_columns(model: ModelSpec) -> list[str]:
    """Before the table is read: every name that could be a column of the model's."""
    names = [one.name for one in wanted_by(model)]
    return list(dict.fromkeys([*names, *(column for name in names for column, _ in parse(name, lambda _: False))]))


def named_columns(model: ModelSpec) -> list[str]:
    """Every name in a model that could be a column's."""
    others = (size_name(model), model.time, model.censored_below, *(model.standardise.by if model.standardise else ()))
    return [model.response, *likely_columns(model), *(name for name in others if isinstance(name, str))]


def read_model_columns(
    table: Table, model: ModelSpec, placement: Placement, times: RowTimes | None, used: Flags, rasters: RasterColumns
) -> ModelColumns:
    properties, limits = placement.map.properties if placement.map else None, table.reading.limits
    wanted = wanted_by(model)
    parsed = [
        parse(one.name, lambda name: name in rasters or table.has(name) or bool(properties and properties.has(name)))
        for one in wanted
    ]
    uses: dict[str, list[Wanted]] = {}
    for one, factors in zip(wanted, parsed, strict=True):
        for name, function in factors:
            if name == model.response:
                raise invalid(one.named_at, f"'{name}' is the response, so {quoted(one.name)} cannot be made from it.")
            uses.setdefault(name, []).append(one._replace(is_grouping=one.is_grouping and function is None))
    limits.check("max_covariates", len(uses), "covariates")
    only_groups = {name: all(one.is_grouping for one in by) for name, by in uses.items()}
    columns = [
        _time_column(name, times, name in model.categorical)
        if times is not None and name == model.time
        else rasters.read(name, name in model.categorical or only_groups[name], used)
        if name in rasters
        else _read_column(table, placement, name, by[0].named_at, name in model.categorical or only_groups[name])
        for name, by in uses.items()
    ]
    used = _complete_rows(table, model, columns, used)
    columns = [column.among(used, takes_new_levels=only_groups[column.covariate.name]) for column in columns]
    for covariate, _ in columns:
        limit = "max_sites" if only_groups[covariate.name] else "max_levels"
        limits.check(limit, len(covariate.levels or ()), f"levels of {quoted(covariate.name)}")

    position, regressors, term_inputs = {name: at for at, name in enumerate(uses)}, [], {}
    for one, factors in zip(wanted, parsed, strict=True):
        expression = Expression(one.name, tuple(Factor(position[name], function) for name, function in factors))
        _check_expression(table, expression, one, columns, used)
        regressors += [expression] * one.is_regressor
        if not one.named_at.startswith("/model/covariates"):
            term_inputs[one.name] = expression
    return ModelColumns(columns, tuple(regressors), term_inputs, used)


def _complete_rows(table: Table, model: ModelSpec, columns: list[CovariateColumn], used: Flags) -> Flags:
    incomplete = np.zeros(table.num_rows, dtype=bool)
    for column in columns:
        name = column.covariate.name
        incomplete |= drop_or_refuse(
            table, model, table.find(name) or name, used & ~incomplete & np.isnan(column.values)
        )
    used = used & ~incomplete
    if not used.any():
        reasons = " ".join(
            warning.detail for warning in table.reading.warnings if warning.detail.startswith("Left out")
        )
        raise invalid("/observations", f"No row can be used. {reasons}")
    return used


def _read_column(table: Table, placement: Placement, name: str, named_at: str, is_categorical: bool) -> CovariateColumn:
    if name in TREND_AXES and not is_categorical and not np.isnan(placement.coordinates).all():
        values = placement.coordinates[:, TREND_AXES[name]]
        if name == "lon" and np.nanmax(values) > 150 and np.nanmin(values) < -150:
            table.reading.warn("trend_across_180", "The covariate 'lon' jumps from 180 to -180 among the data.")
        return CovariateColumn(Covariate(name), values)
    properties = placement.map.properties if placement.map else None
    if not table.has(name) and properties is not None and properties.has(name):
        table.reading.warn("covariate_from_regions", f"The rows have no {quoted(name)}; their regions' was used.")
        covariate, values = read_covariate(properties, properties.require(name, ""), name, is_categorical)
        return CovariateColumn(covariate, np.append(values, np.nan)[placement.region])
    return read_covariate(table, table.require(name, named_at), name, is_categorical)


def _time_column(name: str, times: RowTimes, is_categorical: bool) -> CovariateColumn:
    """The time as a covariate: whole numbers as they are, or a level for each time; dates are always levels."""
    step: Floats = np.where(times.step < 0, np.nan, times.step)
    if is_categorical or times.axis.has_dates:
        return CovariateColumn(Covariate(name, tuple(map(str, times.axis.labels()))), step)
    return CovariateColumn(Covariate(name), times.axis.first + times.axis.step * step)


def _check_expression(
    table: Table, expression: Expression, wanted: Wanted, columns: list[CovariateColumn], used: Flags
) -> None:
    sizes = [len(columns[column].covariate.levels or "12") - 1 for column in expression.columns]
    if (
        wanted.is_regressor
        and len(sizes) > 1
        and (count := np.prod(sizes, dtype=float)) > MOST_COEFFICIENTS_OF_A_PRODUCT
    ):
        detail = f"{quoted(expression.name)} would have {count:,.0f} coefficients. Use an iid term over it instead."
        raise invalid(wanted.named_at, detail)
    for column, function in expression.factors:
        covariate, values = columns[column]
        if function is not None and covariate.levels is not None:
            raise invalid(wanted.named_at, f"{function} needs numbers, and {quoted(covariate.name)} holds categories.")
        if function is not None:
            needs = f"{quoted(expression.name)} needs {quoted(covariate.name)} to be {FUNCTIONS[function].requirement}"
            wrong = used & FUNCTIONS[function].refuses(values)
            details = {int(row): f"{needs}, and it is {values[row]:.10g}." for row in np.flatnonzero(wrong)}
            table.refuse(wrong, table.find(covariate.name) or covariate.name, details.__getitem__)
