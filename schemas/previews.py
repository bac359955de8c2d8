"""The raw data by place, so that they can be mapped before a fit."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Answer, Name, Notice, Options, ScalarAsList
from schemas.model import CalendarStep, FamilyName, Refusal, Standardise, TimeFormat
from schemas.priors import Number
from schemas.request import DataRequest
from schemas.results import RegionFeature
from schemas.summary import TimeAxis


class ResponseSpec(Options):
    """The part of a model that says how to read the response. Each key means what it does in a fit."""

    family: FamilyName
    """The distribution of the response."""
    response: Name
    """The column that holds the response."""
    trials: Name | None = None
    """The column of trials."""
    exposure: Name | None = None
    """The column of population or expected counts."""
    standardise: Standardise | None = None
    """Turns the `exposure` into expected counts."""
    censored_below: Number | Name | None = None
    """The limit that a null response lies under, or its column."""
    time: Name | None = None
    """The column of times."""
    time_step: CalendarStep | Annotated[int, Field(ge=1, le=10**15)] | None = None
    """Puts finer times into bins."""
    time_format: TimeFormat | None = None
    """How to read times whose spelling leaves doubt."""
    covariates: Annotated[list[Name], Field(max_length=200)] = Field(default_factory=list)
    """Columns that a row must have, and in which it is checked."""
    categorical: Annotated[list[Name], Field(max_length=200)] = Field(default_factory=list)
    """Those of them whose numbers are categories."""
    missing: Literal["error", "drop"] = "error"
    """What to do with a row that lacks a value which these keys name."""
    allow: Annotated[list[Refusal], ScalarAsList] = Field(default_factory=list)
    """Refusals to be made warnings."""


class PreviewCreate(DataRequest):
    """Data as a fit would take them. Nothing is stored."""

    model: ResponseSpec
    """How to read the response."""
    pool_by: Literal["point", "region"] = "point"
    """Places rows as a `gp` would, or as an areal field would. Without regions, rows are always pooled by point."""


class PooledPlace(Answer):
    """The rows of one place, over all times. `total` over `size` is its raw rate, share or mean."""

    region: str | None
    """The region; null for a point."""
    lon: float | None
    """The WGS84 longitude; null for a region."""
    lat: float | None
    """The WGS84 latitude."""
    rows: int
    """The number of rows. The strata of one place and time count as one."""
    total: float
    """The sum of their responses. Censored rows add nothing, here or to `size`."""
    size: float
    """The sum of their trials, exposure or expected counts; without any, their number."""


class Preview(Answer):
    """What was observed, before any smoothing."""

    places: list[PooledPlace]
    """Those that have rows."""
    regions: list[RegionFeature]
    """The regions as a fit would use them."""
    time: TimeAxis | None
    """The times that were pooled; null without `model.time`."""
    warnings: list[Notice]
    """What a fit would say of these data."""
