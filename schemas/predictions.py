"""Predictions at places."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from schemas.base import Answer, Name, Notice, Options, ScalarAsList
from schemas.geojson import RowsOrFeatures
from schemas.request import PlaceOptions

Target = Literal["response", "link", "field", "observation", "term"]
Format = Literal["json", "csv", "geojson", "geotiff"]
Support = Literal["centroid", "area"]
Level = Annotated[float, Field(gt=0, le=0.999999)]
Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Time = Annotated[int | Name, Field(union_mode="left_to_right")]


class ValueOptions(Options):
    """What to predict."""

    target: Target = "response"
    """`response` is the inverse link of the linear predictor (a level, a probability, or a rate per unit of exposure),
    `link` the linear predictor, `field` the spatial effect alone, `observation` a new one, noise included, and `term`
    any one term."""
    term: Name | None = None
    """With the target `term`: its name. A term with `by` gives the whole local coefficient."""
    time: Annotated[list[Time], ScalarAsList, Field(max_length=4000)] = Field(default_factory=list)
    """Times for places that give none; each such place is answered at each of them. By default every time for regions,
    and the last for coordinates and maps. A time past the last is a forecast."""
    since: Time | None = None
    """Gives the change since this time: the value at each place's time, less that at this one."""
    level: Level = 0.95
    """The probability of the central interval from `lower` to `upper`."""
    threshold: Number | None = None
    """Adds `exceedance`, the probability that the value is above this."""
    covariates: dict[Name, Number | bool | Name] = Field(default_factory=dict)
    """Values, by covariate, for places that give none. They come before a region's own, and before a raster's."""
    provenance: bool = False
    """Makes a file say what it holds: JSON and GeoJSON gain `fit` and `covariates`, and CSV a column for the fit, the
    target, the threshold, each `covariate.NAME` and so on. A raster always has these as tags."""


class PointOptions(ValueOptions):
    """What to predict at single places."""

    nugget: bool = False
    """Adds a `gp`'s nugget: the site's own at an observed site, and a new draw elsewhere."""


class PredictionOptions(PointOptions):
    """What to predict, and in what form."""

    support: Support = "centroid"
    """What stands for a region in a `gp`: its `centroid`, or the mean over its `area`, as in an aggregate. It changes
    nothing for coordinates, or in an areal field."""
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
    """Rows or Features, placed by `lon` and `lat` or by `region`, with their time, covariates, trials or exposure
    under the model's column names. If left out, every region."""
    trials: Annotated[int, Field(ge=1, le=10**15)] | None = None
    """For an `observation`: the trials of places that give none. By default the region's total, else 1."""
    exposure: Annotated[float, Field(gt=0, le=1e15)] | None = None
    """For an `observation`: the exposure of places that give none, with the same default."""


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
    """The posterior at one place. In a fit with time it also has its time, under the name of the model's column."""

    model_config = ConfigDict(extra="allow")

    lon: float | None = None
    """The WGS84 longitude; absent or null for a place given by its region."""
    lat: float | None = None
    """The WGS84 latitude."""
    region: str | None = None
    """The region that was named or, in an areal field, that holds the coordinates."""
    name: str | None = None
    """The region's name; absent if the fit's regions have none."""
    observed: float | None = None
    """In a fit with strata: the region's count at that time. A read key is not given it."""
    expected: float | None = None
    """The count that its population would have at the standard rates."""
    raw_ratio: float | None = None
    """`observed` over `expected`: the relative risk before smoothing. A read key is not given it."""
    forecast: bool | None = None
    """Whether the time lies past those of the fit; absent unless some time of the answer does."""


class Described(Answer):
    """What a set of values are, and how far to trust them."""

    fit: str | None = None
    """With `provenance`: the fit's ID. Else absent."""
    covariates: dict[str, float | bool | str] | None = None
    """With `provenance`: the values that were given for all places. Else absent."""
    target: Target
    """What was predicted."""
    term: str | None = None
    """The term, for that target; else absent."""
    since: int | str | None = None
    """The time that changes are measured from; absent if the values are no changes."""
    level: float
    """The probability of each interval."""
    threshold: float | None
    """The threshold of `exceedance`."""
    approximation: str | None
    """What stands in for kriging every draw of a `gp` from every site under its own parameters, and any other
    approximation."""
    warnings: list[Notice]
    """What was assumed, and any reason for doubt."""


class PredictionNotice(Notice):
    """A warning: something that was assumed, or a reason to doubt a result."""

    covariate: str | None = None
    """In an `outside_covariate_range` about means over regions: the covariate that lies outside. Else absent."""
    shares: dict[str, float] | None = None
    """With `covariate`, by region ID: the share of its area in which that lies well outside what the fit saw. Only
    regions with a tenth or more are listed."""


class Predictions(Described):
    """Predictions at the places asked for."""

    warnings: list[PredictionNotice]  # type: ignore[assignment]
    """What was assumed, and any reason for doubt."""
    support: Support | None = None
    """What stands for the regions of a `gp`; absent if no place is such a region."""
    predictions: list[Prediction]
    """In the order asked."""
