"""Predictions at places."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Answer, Name, Notice, Options
from schemas.geojson import RowsOrFeatures
from schemas.request import PlaceOptions

Target = Literal["response", "link", "field", "observation"]
Format = Literal["json", "csv", "geojson", "geotiff"]
Level = Annotated[float, Field(gt=0, le=0.999999)]
Number = Annotated[float, Field(ge=-1e100, le=1e100)]


class ValueOptions(Options):
    """What to predict."""

    target: Target = "response"
    """`response` is the inverse link of the linear predictor (a level, a probability, or a rate per unit of exposure),
    `link` the linear predictor, `field` the spatial effect alone, and `observation` a new one, noise included."""
    level: Level = 0.95
    """The probability of the central interval from `lower` to `upper`."""
    threshold: Number | None = None
    """Adds `exceedance`, the probability that the value is above this."""
    covariates: dict[Name, Number | bool | Name] = Field(default_factory=dict)
    """Values, by covariate, for places that give none. They come before a region's own."""


class PointOptions(ValueOptions):
    """What to predict at single places."""

    nugget: bool = False
    """Adds a `gp`'s nugget: the site's own at an observed site, and a new draw elsewhere."""


class PredictionOptions(PointOptions):
    """What to predict, and in what form."""

    format: Format = "json"
    """The form of the answer. `geotiff` needs places that lie on a regular grid."""


class PredictionQuery(PredictionOptions):
    """Places in a query string. With neither coordinates nor regions, every region is predicted."""

    lon: list[float] = Field(default_factory=list)
    """WGS84 longitudes, each with its `lat`."""
    lat: list[float] = Field(default_factory=list)
    """WGS84 latitudes."""
    region: list[Name] = Field(default_factory=list)
    """Region IDs."""
    crs: Name | None = None
    """The EPSG code of `lon` and `lat`, if they are eastings and northings."""
    trials: list[float] = Field(default_factory=list)
    """For an `observation`: one number of trials, or one a place. By default the region's total, else 1."""
    exposure: list[float] = Field(default_factory=list)
    """For an `observation`: one exposure, or one a place. By default the region's total, else 1."""
    standard_error: list[float] = Field(default_factory=list)
    """For an `observation` with known errors: one, or one a place. By default the region's, else the data's median."""


class PredictionCreate(PlaceOptions, PredictionOptions):
    """Places to predict at."""

    locations: RowsOrFeatures | None = None
    """Rows or Features, placed by `lon` and `lat` or by `region`, with covariates, trials or exposure under the
    model's column names. If left out, every region."""


class Values(Answer):
    """A posterior in brief. All are null for a place outside every region of an areal field."""

    mean: float | None
    """The posterior mean."""
    sd: float | None
    """The posterior standard deviation."""
    median: float | None
    """The posterior median."""
    lower: float | None
    """The lower end of the central interval."""
    upper: float | None
    """Its upper end."""
    exceedance: float | None = None
    """The probability that the value is above `threshold`; absent without one."""


class Prediction(Values):
    """The posterior at one place."""

    lon: float | None = None
    """The WGS84 longitude; absent or null for a place given by its region."""
    lat: float | None = None
    """The WGS84 latitude."""
    region: str | None = None
    """The region that was named or, in an areal field, that holds the coordinates."""


class Described(Answer):
    """What a set of values are, and how far to trust them."""

    target: Target
    """What was predicted."""
    level: float
    """The probability of each interval."""
    threshold: float | None
    """The threshold of `exceedance`."""
    approximation: str | None
    """For a `gp`: what stands in for kriging every draw from every site under its own parameters."""
    warnings: list[Notice]
    """What was assumed, and any reason for doubt."""


class Predictions(Described):
    """Predictions at the places asked for."""

    predictions: list[Prediction]
    """In the order asked."""
