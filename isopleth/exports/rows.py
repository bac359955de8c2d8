"""A dataset's rows as a table again."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from isopleth.arrays import Floats, NamedColumns
from isopleth.dataset import Dataset
from isopleth.exports.json_text import Streamed
from isopleth.exports.regions import with_names
from isopleth.model.families import FAMILIES
from schemas.model import ModelSpec

ROWS_PER_CHUNK = 10_000
# What the support's population adds up to in a row's region.
PEOPLE = "people_in_region"


def row_columns(model: ModelSpec, dataset: Dataset, rows: slice) -> NamedColumns:
    """The place and the model's columns of some rows; the model's names win over ours."""
    columns: NamedColumns = {"source_row": dataset.source_row[rows]}
    if dataset.regions is not None:
        columns["region"] = np.array([*dataset.regions.ids, None], dtype=object)[dataset.region[rows]]
    if not dataset.sites_are_regions:
        columns["lon"], columns["lat"] = dataset.row_coordinates(rows).T
    columns[model.response] = response_column(model, dataset.response[rows])
    if size_name := model.size_column:
        columns[size_name] = _whole_numbers(dataset.size[rows]) if model.trials else dataset.size[rows]
    if dataset.support.counts_people:
        columns[PEOPLE] = dataset.size[rows]
    for covariate, values in zip(dataset.covariates, dataset.covariate_values[rows].T, strict=True):
        levels = covariate.levels
        columns[covariate.name] = values if levels is None else np.array(levels, dtype=object)[values.astype(int)]
    if dataset.axis is not None and model.time is not None:
        columns[model.time] = np.array(dataset.axis.labels(dataset.points.time[rows]), dtype=object)
    if (limit := dataset.limit) is not None and not np.all(limit[np.isfinite(limit)] == model.censored_below):
        columns[model.censored_below if isinstance(model.censored_below, str) else "censored_below"] = limit[rows]
    return with_names(columns, dataset.regions, dataset.region[rows])


def response_column(model: ModelSpec, response: Floats) -> NDArray[np.generic]:
    """Counts as integers, with None for those censored."""
    return _whole_numbers(response) if FAMILIES[model.family].is_count else response


def row_tables(model: ModelSpec, dataset: Dataset, offset: int, limit: int | None) -> Iterator[NamedColumns]:
    """The rows from ``offset`` on, in pieces; at least one, so that even no rows have their columns."""
    end = len(dataset.response) if limit is None else min(offset + limit, len(dataset.response))
    for start in range(offset, max(end, offset + 1), ROWS_PER_CHUNK):
        yield row_columns(model, dataset, slice(start, min(start + ROWS_PER_CHUNK, end)))


def with_provenance(columns: NamedColumns, fit_id: str) -> NamedColumns:
    added = {"row_number": columns["source_row"] + 1, "fit": np.full(len(columns["source_row"]), fit_id, dtype=object)}
    return columns | {name: column for name, column in added.items() if name not in columns}


def records(columns: NamedColumns) -> Iterator[dict[str, object]]:
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    return (dict(zip(columns, row, strict=True)) for row in cells)


def streamed_records(tables: Iterator[NamedColumns]) -> Streamed:
    return Streamed((record for table in tables for record in records(table)), ROWS_PER_CHUNK)


def _whole_numbers(values: Floats) -> NDArray[np.object_]:
    return np.array([None if value != value else int(value) for value in values.tolist()], dtype=object)
