"""Rasters: covariates and populations that are stored once and named by their ID."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from schemas.base import Answer, Name, Notice, ScalarAsList
from schemas.geojson import RowsOrFeatures, UploadedFile
from schemas.predictions import Time
from schemas.request import PlaceOptions


def _id_or_file(sent: object) -> str | UploadedFile:
    if not isinstance(sent, str | UploadedFile):
        raise ValueError("Give the ID of a raster, or send a file as the multipart part of this name")
    return sent


RasterOrFile = Annotated[str | UploadedFile, PlainValidator(_id_or_file), WithJsonSchema({"type": "string"})]


class RasterCreate(PlaceOptions):
    """A raster, and how to read it."""

    raster: RowsOrFeatures
    """A GeoTIFF or NetCDF, sent as a file, which may be gzipped or zipped; or a table of points on a regular grid."""
    name: Name | None = None
    """A label for people."""
    band: Annotated[Annotated[int, Field(ge=1)] | Name, Field(union_mode="left_to_right")] | None = None
    """Of a file with several bands: the number, from 1, or the description or time of the one to keep."""
    times: Annotated[list[Time], ScalarAsList, Field(max_length=4000)] = Field(default_factory=list)
    """Keeps every band, each for one of these times: in order, unless the bands are named after them. By default, those
    of a NetCDF file's time axis."""
    variable: Name | None = None
    """Of a NetCDF file with several variables: the one to keep. By default, the one that `name` names."""
    column: Name | None = None
    """Of a table with several columns of values: the one to keep."""
    no_data: float | None = None
    """A value that stands for no data, besides any that the file states; before any scale and offset."""
    valid_range: tuple[float, float] | None = None
    """The least and the greatest number that are data, in place of the file's range; before any scale and offset."""
    unit: Name | None = None
    """In place of the file's. A population in `people/km2`, or per another area, is multiplied by its cells' areas."""

    @model_validator(mode="after")
    def _one_way_only(self) -> Self:
        if self.band is not None and self.times:
            raise ValueError("Give 'band' or 'times', not both")
        if len(set(self.times)) < len(self.times):
            raise ValueError("Each band needs a time of its own, and 'times' repeats one")
        if self.valid_range and self.valid_range[0] > self.valid_range[1]:
            raise ValueError("Give the least number of 'valid_range' first")
        return self


class RasterFacts(Answer):
    """Where a raster lies, and what it holds."""

    crs: str
    """Its coordinate system: an EPSG code, or else WKT."""
    transform: tuple[float, float, float, float, float, float]
    """`a` to `f`: the corner of a column and a row lies at x = a·column + b·row + c, y = d·column + e·row + f."""
    columns: int
    """Its width in cells."""
    rows: int
    """Its height in cells."""
    bbox: tuple[float, float, float, float]
    """West, south, east and north in WGS84. East passes 180 if the raster crosses it."""
    times: list[int | str]
    """The time of each band; empty if it has one band for all times."""
    cells_with_data: int
    """Over all its bands."""
    minimum: float
    """The least value, after any scale and offset."""
    maximum: float
    """The greatest value."""
    sum: float
    """Of all values: for a population that is no density, its people."""
    unit: str | None = None
    """Of the values, if the file or the request states one."""
    holds: Literal["classes", "density"] | None = None
    """What the values are, if the file's unit, names, tags or colour table show it."""
    per_area_km2: float | None = None
    """Of a density, the area that it counts by, if that is stated: 0.01 for people a hectare."""
    warnings: list[Notice]
    """What was assumed. A fit that uses the raster repeats them."""


class RasterRead(RasterFacts):
    """A stored raster."""

    id: str
    """Names it in `model.rasters` and `population`."""
    name: str | None
    """Its label."""
    team: str | None
    """The team that owns it; null if it was stored without a team's key."""
    created_at: datetime
    """When it was stored."""
    bytes: int
    """The room that it takes in the database."""


class RasterPage(Answer):
    """Some rasters, newest first."""

    rasters: list[RasterRead]
    """This page of them."""
    next_cursor: str | None
    """The `cursor` of the next page; null on the last."""
