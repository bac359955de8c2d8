"""Means and totals over areas."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from schemas.base import Name, ScalarAsList
from schemas.geojson import Polygons, RowsOrFeatures
from schemas.predictions import Described, ValueOptions, Values
from schemas.rasters import RasterOrFile
from schemas.request import PlaceOptions

Weighting = Literal["area", "equal", "size", "points", "population"]


class AggregateCreate(PlaceOptions, ValueOptions):
    """Areas to average over: `polygons`, `groups`, or with neither, each region.

    In a fit without regions, a `population` or `points` alone make one area, `all`.
    """

    target: Literal["response", "link", "field", "term"] = "response"
    """What is averaged. A `gp`'s `response` is averaged over its nugget too, and a `lognormal` one is the mean."""
    polygons: Polygons | None = None
    """A FeatureCollection."""
    region_id: Name | None = None
    """The property that names each polygon. By default the Feature's `id`, or else its position."""
    region_name: Name | None = None
    """The property that holds what people call each polygon. By default `name`, or another that looks like one."""
    groups: dict[Name, Annotated[list[Name | int], ScalarAsList, Field(min_length=1)]] | None = None
    """Region IDs, by the name of their group."""
    points: RowsOrFeatures | None = None
    """Weighted places, such as population, by coordinates or region and with any covariates. An area's mean is then
    over the points in it."""
    weight: Name = "weight"
    """The column of `points` that holds their weights."""
    weighting: Literal["area", "equal", "size"] | None = None
    """Without `points`, what each region of a group weighs: its `area`, the same (`equal`), or its `size` (total trials
    or exposure). By default `equal` in an areal field and `area` in a `gp`. Polygons are weighted by area."""
    population: RasterOrFile | None = None
    """The ID of a raster of people a cell. An area's mean is then over its people, and a cell is split between areas by
    the share of it that each covers. As a multipart file, the raster serves for this request alone."""
    total: bool = False
    """Gives the sum of the `response` times its weights in place of the mean: over people, over `points`, over trials
    or exposure, or over square kilometres. With `equal` weights it is the sum of the regions' values."""
    overall: bool = False
    """Adds a last area, `all`, of all the others together. What they share counts once, and it has no part in
    `probability_highest`."""
    format: Literal["json", "csv", "geojson"] = "json"
    """The form of the answer."""

    @model_validator(mode="after")
    def _one_way_only(self) -> Self:
        if self.polygons is not None and self.groups is not None:
            raise ValueError("Give 'polygons' or 'groups', not both")
        if self.points is not None and self.weighting is not None:
            raise ValueError("Give 'points' or 'weighting', not both")
        if self.population is not None and (self.points is not None or self.weighting is not None):
            raise ValueError("Give only one of 'population', 'points' and 'weighting'")
        if self.total and self.target != "response":
            raise ValueError("Only the target 'response' adds up to a 'total'")
        if self.polygons is not None and self.weighting not in (None, "area"):
            raise ValueError("Polygons are weighted by 'area', by 'population' or by 'points'")
        return self


class Aggregate(Values):
    """The posterior of one area's mean. All is null for an area that holds nothing to average.

    In a fit with time there is one for each area and time, with the time under the name of the model's column.
    """

    model_config = ConfigDict(extra="allow")

    id: str
    """The polygon's ID or the group's name."""
    name: str | None = None
    """The name of the region or the polygon; absent if none has one."""
    probability_highest: float | None
    """The probability that no other area of the request has a higher mean at that time. Ties share it."""
    places: int
    """How many points or regions were averaged."""
    population: float | None = None
    """The people that were counted; absent without a `population`."""


class Aggregates(Described):
    """Means over areas, from joint draws of the field."""

    weighting: Weighting
    """What the means are weighted by."""
    total: bool | None = None
    """True if the values are sums; else absent."""
    aggregates: list[Aggregate]
    """In the order asked."""
