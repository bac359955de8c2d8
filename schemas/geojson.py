"""Rows and GeoJSON as parts of a request.

They are only checked for their outer shape here: a model for each row or coordinate would be far too slow, so
`isopleth.inputs` reads them a column at a time.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import GetPydanticSchema, PlainValidator, TypeAdapter, WithJsonSchema
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import core_schema

# Parsed JSON of a shape that only its reader knows, and checks as it goes.
Json = Any


@dataclass(frozen=True)
class UploadedFile:
    """A part of a multipart request. Its format is told from its content, never from its name."""

    content: bytes = field(repr=False)

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> core_schema.CoreSchema:
        """No JSON can stand for a file, so it has no place among the schemas of OpenAPI."""
        return core_schema.is_instance_schema(cls)


Source = list[Json] | dict[str, Json] | UploadedFile


def _source(sent: object) -> Source:
    if not isinstance(sent, list | dict | UploadedFile):
        raise ValueError("Send a list of rows or a GeoJSON FeatureCollection")
    return sent


def _features(sent: object) -> Source:
    if not isinstance(sent, list | dict | UploadedFile):
        raise ValueError("Send a GeoJSON FeatureCollection of polygons")
    return sent


_ROW: JsonSchemaValue = {
    "type": "object",
    "description": "One row: its values by column name. An absent key is a null; unused columns are ignored.",
    "additionalProperties": True,
}

_FEATURE_COLLECTION: JsonSchemaValue = {
    "type": "object",
    "title": "FeatureCollection",
    "description": "GeoJSON (RFC 7946).",
    "required": ["type", "features"],
    "properties": {
        "type": {"const": "FeatureCollection", "description": "The GeoJSON type."},
        "features": {
            "type": "array",
            "description": "Points or polygons with their values.",
            "items": {
                "type": "object",
                "required": ["type", "geometry"],
                "properties": {
                    "type": {"const": "Feature", "description": "The GeoJSON type."},
                    "id": {"type": ["string", "number"], "description": "A polygon's region ID."},
                    "properties": {"type": ["object", "null"], "description": "Values by column name."},
                    "geometry": {"type": ["object", "null"], "description": "A Point, Polygon or MultiPolygon."},
                },
            },
        },
    },
}

# A named alias is one component of OpenAPI. Generators of clients drop a model that spells out one title twice.
type FeatureCollection = Annotated[dict[str, Json], WithJsonSchema(_FEATURE_COLLECTION)]
_FEATURES: TypeAdapter[Json] = TypeAdapter(FeatureCollection)
_ROWS: TypeAdapter[Json] = TypeAdapter(list[Annotated[dict[str, Json], WithJsonSchema(_ROW)]])


def _described_as(*kinds: TypeAdapter[Json]) -> GetPydanticSchema:
    """In requests and answers alike. `WithJsonSchema` cannot refer to a component."""
    union = core_schema.union_schema([kind.core_schema for kind in kinds])
    return GetPydanticSchema(get_pydantic_json_schema=lambda _, describe: describe(union))


RowsOrFeatures = Annotated[Source, PlainValidator(_source), _described_as(_ROWS, _FEATURES)]
Polygons = Annotated[Source, PlainValidator(_features), _described_as(_FEATURES)]
