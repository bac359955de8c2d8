"""Tables of results as JSON rows, GeoJSON or CSV, written a piece at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import shapely
from pydantic_core import to_json

from isopleth.answers.asking import Asking
from isopleth.arrays import Integers, NamedColumns
from isopleth.exports.csv_text import csv_chunks
from isopleth.prediction.observation import REPLICATES
from isopleth.prediction.predictor import Predictor
from isopleth.privacy import shown_warnings
from schemas.base import Notice

Shapes = Sequence[shapely.Geometry | None]
# The members of a head that say what was asked.
_ASKED = ("fit", "target", "term", "time", "since", "level", "threshold", "support", "weighting", "total", "size")


class Document(NamedTuple):
    """An answer. Its work may be done as its chunks are drawn, and a chunk may be empty."""

    format: str
    chunks: Iterator[bytes]
    warnings: list[Notice]


class Head(NamedTuple):
    """The members of `schemas.predictions.Described`, and its warnings again."""

    members: dict[str, object]
    warnings: list[Notice]


def describe(asking: Asking, warnings: list[Notice]) -> Head:
    predictor, options, axis = asking.predictor, asking.options, asking.predictor.dataset.axis
    warnings = shown_warnings([*predictor.posterior.standing_warnings, *warnings], asking.of_request)
    members = (_provenance(asking) if options.provenance else {}) | {"target": options.target}
    if options.term is not None:
        members["term"] = options.term
    if axis is not None and asking.since is not None:
        members["since"] = axis.label(asking.since)
    approximations = [predictor.approximation(asking.quantity)]
    if options.target == "observation" and (asking.since is not None or not predictor.family.has_exact_observations):
        approximations.append(f"from about {REPLICATES:,} seeded observations at each place")
    approximation = "; ".join(filter(None, approximations)) or None
    members |= {"level": options.level, "threshold": options.threshold, "approximation": approximation}
    return Head(members | {"warnings": warnings}, warnings)


def _provenance(asking: Asking) -> dict[str, object]:
    return {"fit": asking.predictor.posterior.fit_id, "covariates": asking.options.covariates}


def time_columns(predictor: Predictor, time: Integers, latest: int) -> tuple[NamedColumns, NamedColumns]:
    """The column of times, if the fit has any; and one that marks forecasts, if the ``latest`` of an answer is one."""
    axis = predictor.dataset.axis
    if axis is None:
        return {}, {}
    forecasts: NamedColumns = {"forecast": time >= axis.length} if latest >= axis.length else {}
    return {predictor.posterior.model.time or "": np.array(axis.labels(time), dtype=object)}, forecasts


def as_rows(head: Mapping[str, object], key: str, tables: Iterable[NamedColumns]) -> Iterator[bytes]:
    """A JSON object whose ``key`` lists the rows of the tables."""
    return _listing(head, key, (_json(_rows(table))[1:-1] for table in tables))


def as_features(head: Mapping[str, object], tables: Iterable[tuple[NamedColumns, Shapes]]) -> Iterator[bytes]:
    """A FeatureCollection with a shape a row; ``head`` gives its other members."""

    def features(table: NamedColumns, shapes: Shapes) -> bytes:
        geometries = shapely.to_geojson(shapely.orient_polygons(np.array(shapes, dtype=object)))
        return b",".join(
            b'{"type":"Feature","geometry":%b,"properties":%b}' % ((geometry or "null").encode(), _json(row))
            for row, geometry in zip(_rows(table), geometries, strict=True)
        )

    return _listing({"type": "FeatureCollection", **head}, "features", (features(*pair) for pair in tables))


def as_csv(head: Mapping[str, object], tables: Iterable[NamedColumns]) -> Iterator[bytes]:
    """If the head has its provenance, every row repeats what was asked."""
    given = head.get("covariates")
    if not isinstance(given, dict):
        return csv_chunks(tables)
    asked = {name: head[name] for name in _ASKED if head.get(name) is not None}
    asked |= {f"covariate.{name}": value for name, value in given.items()}

    def labelled(table: NamedColumns) -> NamedColumns:
        length = max(map(len, table.values()))
        return table | {name: np.full(length, value, object) for name, value in asked.items() if name not in table}

    return csv_chunks(map(labelled, tables))


def tiff_tags(asking: Asking, head: Head, times: list[int]) -> dict[str, str]:
    """What a raster says of itself, since it has no head."""
    members = head.members | _provenance(asking) | {"covariates": _json(asking.options.covariates).decode()}
    tags = {name: str(value) for name, value in members.items() if value is not None and name != "warnings"}
    if (axis := asking.predictor.dataset.axis) is not None:
        tags["time"] = ", ".join(map(str, axis.labels(np.array(times))))
    return tags | {f"warning_{warning.code}": warning.detail for warning in head.warnings}


def _listing(head: Mapping[str, object], key: str, pieces: Iterable[bytes]) -> Iterator[bytes]:
    yield _json({**head, key: []}).removesuffix(b"]}")
    separator = b""
    for piece in pieces:
        yield piece and separator + piece
        separator = b"," if piece else separator
    yield b"]}"


def _rows(table: NamedColumns) -> list[dict[str, object]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*(c.tolist() for c in table.values()), strict=True)]


def _json(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")
