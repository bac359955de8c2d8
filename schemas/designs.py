"""Where to survey next."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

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
    provenance: bool = False
    """Makes the answer say which fit, time and covariates it is for, as in a prediction. A CSV then also has
    the shares, and the candidates' own columns."""
    format: Literal["json", "csv", "geojson"] = "json"
    """The form of the answer."""


class DesignPlace(Answer):
    """One place of the batch. A candidate that was sent also has its own columns."""

    model_config = ConfigDict(extra="allow")

    rank: int
    """Its position in the batch, from 1."""
    candidate: int | None = None
    """Its position among the `candidates`, from 0; absent if none were sent."""
    candidate_number: int | None = None
    """The same from 1, as the dashboard counts."""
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
    gain_share: float
    """`gain` as a share of the `current` criterion."""
    remaining_share: float
    """`remaining` as a share of it."""


class Design(Answer):
    """The places to survey, each the most useful one given those before it."""

    fit: str | None = None
    """With `provenance`: the fit's ID. Else absent."""
    covariates: dict[str, float | bool | str] | None = None
    """With `provenance`: the values that were given for all places. Else absent."""
    time: int | str | None = None
    """With `provenance`: the time of the survey. Else absent."""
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
    candidate_columns: list[str] | None = None
    """The names under which each place has the columns of its candidate; absent if none were sent. One that a place
    has anyway, such as `name`, is prefixed with `candidate_`."""
    places: list[DesignPlace]
    """In the order chosen."""
