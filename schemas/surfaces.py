"""Grids, contours and map tiles."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from schemas.base import Answer, Name, Notice
from schemas.predictions import Format, Number, PointOptions, Predictions

Statistic = Literal["mean", "sd", "median", "lower", "upper", "exceedance"]
Scale = Literal["linear", "log"]


def _split(sent: object) -> object:
    return sent.split(",") if isinstance(sent, str) else sent


Longitude = Annotated[float, Field(ge=-360, le=360)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Size = Annotated[float, Field(gt=0, le=1e15)]
Box = tuple[float, float, float, float]


class SurfaceOptions(PointOptions):
    """What a map shows."""

    clip: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list)
    """`regions` (the default, if the fit has outlines), `none`, or region IDs, repeated or separated by commas."""
    trials: Annotated[int, Field(ge=1, le=10**15)] | None = None
    """For an `observation`. By default the region's total in an areal field, else 1."""
    exposure: Size | None = None
    """For an `observation`, with the same default."""
    standard_error: Size | None = None
    """For an `observation` with known errors. By default the region's in an areal field, else the data's median."""


class LatticeOptions(SurfaceOptions):
    """Where a surface is computed, and how finely."""

    step: Annotated[float, Field(ge=1e-9, le=180)] | None = None
    """The side of a cell, in degrees. By default that of the finest raster among the covariates, or else a round
    number that gives 100 to 250 cells across."""
    bbox: Annotated[tuple[Longitude, Latitude, Longitude, Latitude], BeforeValidator(_split)] | None = None
    """`west,south,east,north` in degrees; across 180°, west is the greater. By default the clip or the data."""


class GridQuery(LatticeOptions):
    """A grid of predictions at the centres of its cells."""

    format: Literal[Format, "netcdf"] = "json"
    """The form of the answer. `netcdf` follows the CF conventions, and suits several times."""


class ContourQuery(LatticeOptions):
    """Where the value is probably above a threshold."""

    threshold: Number
    """The value to be above."""
    probability: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """How sure that has to be."""


class TileOptions(SurfaceOptions):
    """A statistic, and its colours."""

    statistic: Statistic = "mean"
    """What the colours show; `exceedance` needs a `threshold`."""
    range: Annotated[tuple[Number, Number], BeforeValidator(_split)] | None = None
    """`low,high`: the values at the ends of the colour scale. By default they follow the whole fit."""
    scale: Scale = "linear"
    """`log` gives equal ratios equal steps of colour, and needs values above zero."""
    centre: Number | None = None
    """A value for the middle colour, such as 1 for a relative risk. Those below it are blue, and those above orange."""
    range_over: Literal["time", "times"] = "time"
    """With `times`, the default range spans all the fit's times, so that their maps can be compared."""

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        if self.statistic == "exceedance" and self.threshold is None:
            raise ValueError("The statistic 'exceedance' needs a 'threshold'")
        if self.range is not None and self.range[0] >= self.range[1]:
            raise ValueError("'range' must give the lower value first")
        if self.scale == "log" and min(self.range or (1,)) <= 0:
            raise ValueError("On the scale 'log', 'range' must lie above zero")
        if self.scale == "log" and self.centre is not None and self.centre <= 0:
            raise ValueError("On the scale 'log', 'centre' must lie above zero")
        if self.centre is not None and self.range is not None and not self.range[0] < self.centre < self.range[1]:
            raise ValueError("'centre' must lie inside 'range'")
        return self


class TileQuery(TileOptions):
    """A tile's options, with the proof of access that TileJSON puts in its address."""

    expires: Name | None = None
    """When the signed address lapses."""
    signature: Name | None = None
    """Stands in for a key, for this fit's tiles alone."""


class GridShape(Answer):
    """The layout of a grid."""

    bbox: Box
    """The outer edges: west, south, east and north. East passes 180 in a grid that crosses it."""
    step: float
    """The side of a cell, in degrees."""
    columns: int
    """Cells from west to east."""
    rows: int
    """Cells from north to south."""


class Grid(Predictions):
    """Predictions at the centres of cells, row by row from the north-west. Clipped cells are left out."""

    grid: GridShape
    """The layout."""


class Stop(Answer):
    """A point of a colour scale. Colours between stops are blended in sRGB."""

    value: float
    """The value of the statistic."""
    colour: str
    """Its colour, as `#rrggbb`."""


class Legend(Answer):
    """The colour scale that all tiles of a map share."""

    statistic: Statistic
    """What the colours show."""
    units: str
    """The units of the values, in words."""
    range: tuple[float, float]
    """The values at the ends. Values beyond them take the colour of the end."""
    stops: list[Stop]
    """Evenly spaced, from low to high."""
    scale: Scale = "linear"
    """On a `log` scale, the stops are spaced and blended by the logarithm of the value."""
    centre: float | None = None
    """The value of the middle colour, if one was asked for. Each side of it has its own even spacing."""
    allows_log: bool = False
    """Whether this map can be drawn with `scale=log`."""
    share_beyond: float = 0
    """About how much of the map lies beyond `range`, from 0 to 1."""


class TileJson(Answer):
    """A TileJSON 3.0 document, with a legend."""

    tilejson: Literal["3.0.0"] = "3.0.0"
    """The version of the specification."""
    name: str
    """The fit's name, or else its ID."""
    tiles: list[str]
    """The address of the tiles. With keys on, it is signed for this fit and expires."""
    scheme: Literal["xyz"] = "xyz"
    """Rows count from the north."""
    tileSize: Literal[256] = 256
    """The side of a tile in pixels, which MapLibre would otherwise take to be 512."""
    minzoom: int
    """The least zoom."""
    maxzoom: int
    """The greatest zoom."""
    bounds: Box
    """West, south, east and north of all that is drawn. These cannot wrap, so across 180° they span the globe."""
    extent: Box
    """The view to open a map at: the clip or the data. East passes 180 if the map crosses it."""
    center: tuple[float, float, int]
    """The longitude, latitude and zoom of that view."""
    legend: Legend
    """The colour scale."""
    warnings: list[Notice]
    """What was assumed, and any reason for doubt."""
