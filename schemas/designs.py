"""Where to survey next."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Answer, Name, Notice
from schemas.geojson import RowsOrFeatures
from schemas.predictions import Number, Time
from schemas.rasters import RasterOrFile
from schemas.request import PlaceOptions
from schemas.surfaces import Size

Criterion = Literal["variance", "misclassification"]


class DesignCreate(PlaceOptions):
    """A batch of new observations to plan."""

    count: Annotated[int, Field(ge=1, le=500)]
    """How many places to choose. None is chosen twice."""
    candidates: RowsOrFeatures | None = None
    """The places that could be surveyed, as in a prediction; each may give its own trials or exposure. By default a
    grid over the map, or in an areal field the regions."""
    trials: Annotated[int, Field(ge=1, le=10**15)] | None = None
    """The trials planned at each place. By default the median of the data's."""
    exposure: Size | None = None
    """The exposure planned at each place, with the same default."""
    standard_error: Size | None = None
    """With known errors: that of each new observation, with the same default."""
    threshold: Number | None = None
    """Aims to tell which side of this value the `response` lies on, and not to lower its variance."""
    population: RasterOrFile | None = None
    """The ID of a raster of people a cell. Each part of the map then counts by its people, and not by its area."""
    time: Time | None = None
    """When the survey is to be, and the time of the map that it is to improve. By default the fit's last."""
    covariates: dict[Name, Number | bool | Name] = Field(default_factory=dict)
    """Values, by covariate, for the map and for candidates that give none."""
    format: Literal["json", "csv", "geojson"] = "json"
    """The form of the answer."""


class DesignPlace(Answer):
    """One place of the batch."""

    rank: int
    """Its position in the batch, from 1."""
    candidate: int | None = None
    """Its position among the `candidates`, from 0; absent if none were sent."""
    lon: float | None = None
    """The WGS84 longitude; absent or null for a region."""
    lat: float | None = None
    """The WGS84 latitude."""
    region: str | None = None
    """The region that it is, or that holds it."""
    name: str | None = None
    """The region's name; absent if the fit's regions have none."""
    gain: float
    """By how much it is expected to lower the criterion, given the places before it."""
    remaining: float
    """What is then expected to be left of the criterion."""


class Design(Answer):
    """The places to survey, each the most useful one given those before it."""

    criterion: Criterion
    """`variance` is that of the `response`, averaged over the map. `misclassification` is the share of the map that is
    expected to lie on the other side of the `threshold` from its median."""
    threshold: float | None
    """The threshold of `misclassification`."""
    weighting: Literal["area", "equal", "population"]
    """What each part of the map counts by. In an areal field, regions count equally."""
    size: float | None
    """The trials, exposure or standard error taken for places that give none; null if the family has none."""
    current: float
    """The criterion now."""
    approximation: str
    """What stands in for refitting the model to every possible outcome."""
    warnings: list[Notice]
    """What was assumed, and any reason for doubt."""
    places: list[DesignPlace]
    """In the order chosen."""
