"""Describing a request's tables without fitting them."""

from contextlib import suppress

import numpy as np

from isopleth.errors import InvalidInputError
from isopleth.inputs.geometry_text import point_column, with_polygons
from isopleth.inputs.id_property import own_ids, properties_as_text, unique_properties
from isopleth.inputs.ids import join_ids
from isopleth.inputs.marks import Mark, mark_of
from isopleth.inputs.numbers import is_number, parse_numbers
from isopleth.inputs.outlines import has_polygons
from isopleth.inputs.place_columns import PROJECTED_NAMES, coordinate_columns, region_column
from isopleth.inputs.reading import Reading
from isopleth.inputs.respelling import is_running_number
from isopleth.inputs.screening.outliers import warn_of_suspect_values
from isopleth.inputs.sources import read_table
from isopleth.inputs.suggestion.suggest import suggest
from isopleth.inputs.table import Table
from isopleth.inputs.times.wide import names_of_series, stack_unnamed_times
from isopleth.inputs.yes_no import YES_OR_NO
from isopleth.limits import Limits
from isopleth.text.cells import MISSING_MARKS, plain_name
from isopleth.text.phrases import quoted
from schemas.base import printable
from schemas.inspections import (
    ColumnInspection,
    ColumnKind,
    Inspection,
    InspectionCreate,
    PlaceColumns,
    TableInspection,
)

_MOST_COLUMNS = 2_000
# A kind is told from this many different values.
_SAMPLE = 500
_COLUMNS_RESPELLED = 4
# Warnings that would repeat the answer, or that matter only once a model uses the column.
_ABOUT_A_MODEL = (
    "column_assumed",
    "decimal_comma",
    "decimal_point",
    "thousands_separator",
    "numbers_as_dates",
    "times_assumed",
    "times_in_utc",
    "sparse_times",
)
_CENSORING = (Mark.SUPPRESSED, Mark.BELOW_LIMIT, Mark.ABOVE_LIMIT)


def inspect(request: InspectionCreate, limits: Limits) -> Inspection:
    reading = Reading(request, limits)
    rows = polygons = None
    wanted = [request.response] if request.response else []
    if request.observations is not None:
        rows = read_table(reading, request.observations, "/observations", "max_rows", wanted)
        rows = stack_unnamed_times(rows, request.response) if request.response else rows
    if request.regions is not None:
        polygons = with_polygons(read_table(reading, request.regions, "/regions", "max_regions"))
    lon, lat, is_projected = _coordinates(rows) if rows else (None, None, False)
    region, region_id = (
        _join(rows, polygons, has_points=lon is not None or rows.features is not None) if rows else (None, None)
    )
    layers = [table.features for table in (rows, polygons) if table and table.features]
    columns = PlaceColumns(lon=lon, lat=lat, region=region)
    return Inspection(
        observations=_describe(rows) if rows else None,
        regions=_describe(polygons) if polygons else None,
        columns=columns,
        region_id=region_id,
        needs_crs=is_projected or any(layer.crs_required and layer.crs is None for layer in layers),
        suggestion=suggest(rows, request, columns, region_id) if rows and wanted else None,
        warnings=[warning for warning in reading.warnings if warning.code not in _ABOUT_A_MODEL],
    )


def _describe(table: Table) -> TableInspection:
    names = [name for name in dict.fromkeys(table.names[:_MOST_COLUMNS]) if name]
    table.reading.limits.check("max_inflated_bytes", 8 * len(names) * table.num_rows, "bytes once its cells are read")
    columns = []
    for name in names:
        try:
            columns.append(_describe_column(table, name))
        except InvalidInputError as error:
            table.reading.warn("column_unusable", f"No model could use {quoted(name)}, so it is not listed. {error}")
        table.forget()
    features = table.features
    return TableInspection(
        rows=table.num_rows,
        geometry=None if features is None else "polygons" if has_polygons(table) else "points",
        crs=features.crs.name if features and features.crs else None,
        has_feature_ids=features is not None and features.ids is not None,
        columns=columns,
        series=names_of_series(table),
        account=table.ledger.account(table.num_rows),
    )


def _describe_column(table: Table, name: str) -> ColumnInspection:
    coded = table.coded(name)
    labels = table.value_labels.get(name, {})
    is_present = [text.lower() not in MISSING_MARKS for text in coded.texts]
    values = [text for text, present in zip(coded.texts, is_present, strict=True) if present]
    sample = [labels.get(text, text) for text in values[:_SAMPLE]]
    kind = _kind(table, name, sample)
    # Among words, "D" or "1-9" is a category. Only a text that is no number can be a mark.
    marks = [None if kind == "text" or text.isdigit() else mark_of(text) for text in coded.texts]
    is_unavailable = coded.where([mark is Mark.UNAVAILABLE for mark in marks])
    return ColumnInspection(
        name=name,
        kind=kind,
        missing=int((~coded.where(is_present) | is_unavailable).sum()),
        censored=int(coded.where([mark in _CENSORING for mark in marks]).sum()),
        distinct=len(values),
        examples=[printable(text) for text in sample[:5]],
    )


def _kind(table: Table, name: str, sample: list[str]) -> ColumnKind:
    if not sample:
        return "empty"
    if all(text.lower() in YES_OR_NO for text in sample):
        return "binary"
    if sum(map(is_number, sample)) < len(sample) / 2:
        return "text"
    try:
        values = parse_numbers(table, name).values
    except InvalidInputError:
        return "number"
    warn_of_suspect_values(table, name, values)
    values = values[~np.isnan(values)]
    if ((values >= 0) & (values % 1 == 0)).all():
        return "count" if (values > 1).any() else "binary"
    return "proportion" if ((values > 0) & (values < 1)).all() else "number"


def _coordinates(table: Table) -> tuple[str | None, str | None, bool]:
    """The likeliest pair of columns, and whether they hold more than degrees."""
    with suppress(InvalidInputError):
        others = (
            (table.require(x, ""), table.require(y, "")) for x, y in PROJECTED_NAMES if table.has(x) and table.has(y)
        )
        if table.features is None and (pair := coordinate_columns(table) or next(others, None)):
            return *pair, any((np.abs(parse_numbers(table, name, "degrees").values) > 360).any() for name in pair)
    name = point_column(table) if table.features is None else None
    return name, name, False


def _join(rows: Table, polygons: Table | None, *, has_points: bool) -> tuple[str | None, str | None]:
    """The column and the property under which the rows fall in the most regions, nearly all of them joining."""
    named = None
    with suppress(InvalidInputError):
        named = region_column(rows)
    if polygons is None or polygons.features is None:
        return named, None
    keys: dict[str | None, list[str]] = {}
    if (ids := own_ids(polygons)) is not None:
        keys[None] = ids
    keys.update(list(unique_properties(polygons).items())[:20])
    best: tuple[str | None, str | None] = named, None
    best_score = 0.0, False, False
    likeliest = [named] if named else rows.names[:_COLUMNS_RESPELLED]
    for column, coded in properties_as_text(rows).items():
        if (named and column != named) or not 0 < len(coded.texts) <= 2 * polygons.num_rows:
            continue
        sample = np.array(coded.texts[:_SAMPLE], dtype=object)
        # Beside coordinates, a column of small numbers is likelier to count something than to name regions.
        may_be_counts = has_points and not named and all(map(is_number, sample))
        for key, ids in keys.items():
            if may_be_counts and plain_name(column) != plain_name(key or ""):
                continue
            share = float((join_ids(sample, ids, loosely=column in likeliest).matched >= 0).mean())
            # Of joins that are as good, row numbers are the likeliest to be so by accident.
            score = share * len(coded.texts), plain_name(column) == plain_name(key or ""), not is_running_number(ids)
            if share > 0.8 and score > best_score:
                best, best_score = (column, key), score
    return best
