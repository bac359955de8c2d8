"""Tables of results as JSON rows or GeoJSON, written a piece at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pydantic_core import to_json

from isopleth.prediction.predictor import Predictor
from schemas.base import Notice
from schemas.predictions import Described, Format, ValueOptions

# Columns hold numbers or text, and NumPy's types cannot say "either".
Columns = dict[str, NDArray[Any]]
Shapes = Sequence[shapely.Geometry | None]


class Document(NamedTuple):
    """An answer. Its work may be done as its chunks are drawn, and a chunk may be empty."""

    format: Format
    chunks: Iterator[bytes]
    warnings: list[Notice]


def describe(predictor: Predictor, options: ValueOptions, warnings: list[Notice]) -> Described:
    return Described(
        target=options.target,
        level=options.level,
        threshold=options.threshold,
        approximation=predictor.approximation,
        warnings=warnings,
    )


def as_rows(head: Mapping[str, object], key: str, tables: Iterable[Columns]) -> Iterator[bytes]:
    """A JSON object whose ``key`` lists the rows of the tables."""
    return _listing(head, key, (_json(_rows(table))[1:-1] for table in tables))


def as_features(head: Mapping[str, object], tables: Iterable[tuple[Columns, Shapes]]) -> Iterator[bytes]:
    """A FeatureCollection with a shape a row; ``head`` gives its other members."""

    def features(table: Columns, shapes: Shapes) -> bytes:
        geometries = shapely.to_geojson(shapely.orient_polygons(np.array(shapes, dtype=object)))
        return b",".join(
            b'{"type":"Feature","geometry":%b,"properties":%b}' % ((geometry or "null").encode(), _json(row))
            for row, geometry in zip(_rows(table), geometries, strict=True)
        )

    return _listing({"type": "FeatureCollection", **head}, "features", (features(*pair) for pair in tables))


def tiff_tags(described: Described) -> dict[str, str]:
    tags = {name: str(value) for name, value in described if value is not None and name != "warnings"}
    return tags | {f"warning_{warning.code}": warning.detail for warning in described.warnings}


def _listing(head: Mapping[str, object], key: str, pieces: Iterable[bytes]) -> Iterator[bytes]:
    yield _json({**head, key: []}).removesuffix(b"]}")
    separator = b""
    for piece in pieces:
        yield piece and separator + piece
        separator = b"," if piece else separator
    yield b"]}"


def _rows(table: Columns) -> list[dict[str, object]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*(c.tolist() for c in table.values()), strict=True)]


def _json(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")
