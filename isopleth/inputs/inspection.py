"""Describing a request's tables without fitting them."""

from contextlib import suppress

import numpy as np

from isopleth.errors import InvalidInputError
from isopleth.inputs.cells import MISSING_MARKS, code_cells
from isopleth.inputs.ids import join_ids
from isopleth.inputs.locations import PROJECTED_NAMES, coordinate_columns, region_column
from isopleth.inputs.numbers import is_number, parse_numbers
from isopleth.inputs.outlines import has_polygons
from isopleth.inputs.reading import Reading
from isopleth.inputs.regions import properties_as_text, unique_properties
from isopleth.inputs.responses import YES_OR_NO
from isopleth.inputs.sources import read_table
from isopleth.inputs.table import Table
from isopleth.limits import Limits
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


def inspect(request: InspectionCreate, limits: Limits) -> Inspection:
    reading = Reading(request, limits)
    rows = polygons = None
    if request.observations is not None:
        rows = read_table(reading, request.observations, "/observations", "max_rows")
    if request.regions is not None:
        polygons = read_table(reading, request.regions, "/regions", "max_regions")
    warnings = list(reading.warnings)
    lon, lat, is_projected = _coordinates(rows) if rows else (None, None, False)
    region, region_id = _join(rows, polygons) if rows else (None, None)
    layers = [table.features for table in (rows, polygons) if table and table.features]
    return Inspection(
        observations=_describe(rows) if rows else None,
        regions=_describe(polygons) if polygons else None,
        columns=PlaceColumns(lon=lon, lat=lat, region=region),
        region_id=region_id,
        needs_crs=is_projected or any(layer.crs_required and layer.crs is None for layer in layers),
        warnings=warnings,
    )


def _describe(table: Table) -> TableInspection:
    names = [name for name in dict.fromkeys(table.names[:_MOST_COLUMNS]) if name]
    table.reading.limits.check("max_inflated_bytes", 8 * len(names) * table.num_rows, "bytes once its cells are read")
    columns = []
    for name in names:
        with suppress(InvalidInputError):  # No model could use a column of lists, so it is not offered.
            columns.append(_describe_column(table, name))
        table.forget()
    features = table.features
    return TableInspection(
        rows=table.num_rows,
        geometry=None if features is None else "polygons" if has_polygons(table) else "points",
        crs=features.crs.name if features and features.crs else None,
        has_feature_ids=features is not None and features.ids is not None,
        columns=columns,
    )


def _describe_column(table: Table, name: str) -> ColumnInspection:
    coded = table.coded(name)
    is_value = [text.lower() not in MISSING_MARKS for text in coded.texts]
    values = [text for text, counts in zip(coded.texts, is_value, strict=True) if counts]
    labels = table.value_labels.get(name, {})
    sample = [labels.get(text, text) for text in values[:_SAMPLE]]
    return ColumnInspection(
        name=name,
        kind=_kind(table, name, sample),
        missing=table.num_rows - int(coded.where(is_value).sum()),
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
    return None, None, False


def _join(rows: Table, polygons: Table | None) -> tuple[str | None, str | None]:
    """The column and the property under which the rows fall in the most regions, nearly all of them joining."""
    named = None
    with suppress(InvalidInputError):
        named = region_column(rows)
    if polygons is None or polygons.features is None:
        return named, None
    keys: dict[str | None, list[str]] = {}
    if polygons.features.ids is not None and not set(map(type, polygons.features.ids)) & {list, dict}:
        keys[None] = code_cells(polygons.features.ids).texts
    keys.update(list(unique_properties(polygons).items())[:20])
    best: tuple[str | None, str | None] = named, None
    best_score = 0.0
    for column, coded in properties_as_text(rows).items():
        if (named and column != named) or not 0 < len(coded.texts) <= 2 * polygons.num_rows:
            continue
        sample = np.array(coded.texts[:_SAMPLE], dtype=object)
        for key, ids in keys.items():
            share = float((join_ids(sample, ids).matched >= 0).mean())
            if share > 0.8 and share * len(coded.texts) > best_score:
                best, best_score = (column, key), share * len(coded.texts)
    return best
