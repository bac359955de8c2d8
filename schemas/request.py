"""A request for a fit, and the parts that it shares with other requests that name places."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, WithJsonSchema, model_validator

from schemas.base import EmptyAsDefault, Name, Options
from schemas.geojson import Json, Polygons, RowsOrFeatures, UploadedFile
from schemas.model import ModelSpec, SamplerSpec

_ID = {"type": ["string", "number"]}


def _list(sent: object) -> list[Json]:
    if not isinstance(sent, list):
        raise ValueError("Input should be a list")
    return sent


def _lists_of(item: Json, **bounds: int) -> WithJsonSchema:
    return WithJsonSchema({"type": "array", "items": {"type": "array", "items": item, **bounds}})


# R writes an empty list as [], whatever it stands for.


def _epsg_name(sent: object) -> object:
    return f"EPSG:{sent}" if type(sent) is int else sent


class Columns(Options):
    """Other names for the columns that place a row."""

    lon: Name | None = None
    """The column of longitudes, or of eastings with a `crs`. By default `lon`, `longitude`, `long` or `lng`."""
    lat: Name | None = None
    """The column of latitudes, or of northings with a `crs`. By default `lat` or `latitude`."""
    region: Name | None = None
    """The column of region IDs. By default `region`."""


class FileOptions(Options):
    """What to assume where a file does not say."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark of numbers written as text. By default it is told from the numbers."""
    encoding: Name | None = None
    """The code page of text that is not Unicode, such as `cp1250`. By default `cp1252`."""
    sheet: Name | None = None
    """The sheet of a workbook. By default the one that has the model's columns."""
    layer: Name | None = None
    """The layer of a GeoPackage, or the file in a zip, where there are several."""


class Neighbours(Options):
    """Which regions are neighbours: by a rule on their polygons, as edges, or as a matrix."""

    rule: Literal["queen", "rook"] | None = None
    """`queen` (the default) joins polygons that touch anywhere, `rook` those that share a stretch of border."""
    tolerance_m: Annotated[float, Field(ge=0, le=100_000)] | None = None
    """Polygons this many metres apart still touch. By default 1, or less where regions are only metres across."""
    edges: Annotated[list[Json], PlainValidator(_list), _lists_of(_ID, minItems=2, maxItems=2)] | None = None
    """Pairs of region IDs, in either direction or both."""
    matrix: Annotated[list[Json], PlainValidator(_list), _lists_of({"type": "number"})] | None = None
    """A symmetric adjacency matrix of 0 and 1, whose rows and columns are in the order of `ids`."""
    ids: Annotated[list[Json], PlainValidator(_list), WithJsonSchema({"type": "array", "items": _ID})] | None = None
    """The region IDs of the rows of `matrix`."""

    @model_validator(mode="after")
    def _one_way_only(self) -> Self:
        by_rule = self.rule is not None or self.tolerance_m is not None
        if by_rule + (self.edges is not None) + (self.matrix is not None) > 1:
            raise ValueError("Give only one of 'rule' (with 'tolerance_m'), 'edges' and 'matrix'")
        if (self.matrix is None) != (self.ids is None):
            raise ValueError("Give 'matrix' and 'ids' together, since regions are never joined by their order")
        return self


def _neighbours(sent: object) -> Neighbours | UploadedFile:
    return sent if isinstance(sent, UploadedFile) else Neighbours.model_validate(sent)


NeighboursOrFile = Annotated[Neighbours | UploadedFile, PlainValidator(_neighbours, json_schema_input_type=Neighbours)]


class PlaceOptions(Options):
    """How to read the places of a request."""

    columns: Annotated[Columns, EmptyAsDefault] = Field(default_factory=Columns)
    """Other names for the columns `lon`, `lat` and `region`."""
    crs: Annotated[Name, BeforeValidator(_epsg_name)] | None = None
    """The EPSG code, such as `EPSG:28992`, of coordinates that are not WGS84 and whose file does not say so."""
    files: Annotated[FileOptions, EmptyAsDefault] = Field(default_factory=FileOptions)
    """What to assume where a file does not say."""


class DataRequest(PlaceOptions):
    """Rows, and the map that they lie on."""

    observations: RowsOrFeatures
    """Rows placed by `lon` and `lat` or by `region`; or Features: points, or polygons that are the regions too."""
    regions: Polygons | None = None
    """The regions' polygons. Regions without rows stay in the model and are predicted."""
    region_id: Name | None = None
    """The property that holds a region's ID. By default the Feature's `id`, or the property that matches the rows."""
    region_name: Name | None = None
    """The property of the polygons, or else the column of the rows, that holds a region's name. By default `name`, or
    another that looks like one."""
    neighbours: NeighboursOrFile | None = None
    """Which regions are neighbours. By default, those whose polygons touch."""


_SURVEYS = [
    (9.1, 5.6, 120, 9),
    (9.7, 4.4, 85, 6),
    (10.4, 5.2, 140, 21),
    (11.2, 4.1, 96, 27),
    (11.5, 5.9, 110, 38),
    (12.3, 4.8, 75, 31),
    (13.0, 3.9, 130, 44),
    (13.6, 5.5, 90, 17),
]
_DISTRICTS = [("north", 14, 5200), ("east", 22, 6100), ("centre", 41, 15400), ("south", 6, 4300), ("west", 5, 3900)]

FIT_EXAMPLES: dict[str, Json] = {
    "Prevalence at points": {
        "name": "Village surveys",
        "model": {"family": "binomial", "response": "infected", "trials": "examined", "field": {"type": "gp"}},
        "observations": [dict(zip(("lon", "lat", "examined", "infected"), row, strict=True)) for row in _SURVEYS],
    },
    "Rates in regions": {
        "name": "Cases by district",
        "model": {"family": "poisson", "response": "cases", "exposure": "population", "field": {"type": "bym2"}},
        "observations": [dict(zip(("region", "cases", "population"), row, strict=True)) for row in _DISTRICTS],
        "neighbours": {"edges": [["north", "east"], *(["centre", end] for end in ("north", "east", "south", "west"))]},
    },
}


class FitCreate(DataRequest):
    """A model, and the data to fit it to."""

    model_config = ConfigDict(json_schema_extra={"examples": list(FIT_EXAMPLES.values())})

    name: Name | None = None
    """A label for people."""
    model: ModelSpec
    """The model."""
    sampler: Annotated[SamplerSpec, EmptyAsDefault] = Field(default_factory=SamplerSpec)
    """How the posterior is sampled."""
