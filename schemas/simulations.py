"""Data drawn from a model's prior, with the true values."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Answer, Name, Notice
from schemas.geojson import Json, RowsOrFeatures
from schemas.model import ModelSpec, SamplerSpec
from schemas.request import DataRequest

SIMULATION_EXAMPLES: dict[str, Json] = {
    "A planned survey": {
        "model": {
            "family": "binomial",
            "response": "infected",
            "trials": "examined",
            "field": {"type": "gp", "nugget": False},
            "priors": {
                "intercept": {"dist": "normal", "mean": -1.5, "sd": 0.5},
                "field_sd": {"dist": "fixed", "value": 0.8},
                "lengthscale": {"dist": "gamma", "mean": 150, "sd": 40},
            },
        },
        "observations": [{"lon": lon, "lat": lat, "examined": 60} for lon in (10, 11, 12) for lat in (4, 5)],
        "seed": 1,
    }
}


class SimulationCreate(DataRequest):
    """A request for a fit, less the response, and with a prior for every parameter."""

    name: Name | None = None
    """Not used; accepted so that one request serves for a simulation and a fit."""
    model: ModelSpec
    """The model. Its `response` names the column to make, and `fixed` priors set the truth."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    """The same request and seed give the same data. By default `sampler.seed`."""
    sampler: SamplerSpec = Field(default_factory=SamplerSpec)
    """Only its `seed` is used."""


class TrueSite(Answer):
    """One site's effect, on the link scale."""

    region: str | None = None
    """Its ID, if sites are regions."""
    lon: float | None = None
    """Its WGS84 longitude, if sites are points."""
    lat: float | None = None
    """Its WGS84 latitude, if sites are points."""
    time: int | str | None = None
    """Its time, in a field that changes."""
    effect: float
    """Its whole effect."""
    structured: float
    """The same without a nugget or a `bym2` field's independent part; in a `gp`, the smooth surface."""


class TrueRow(Answer):
    """One row's true values."""

    row: int
    """Its position in the request, from 0."""
    site: int
    """Its position in `sites`."""
    link: float
    """Its linear predictor, with its site's whole effect."""
    response: float
    """The inverse link of that: a level, a probability, or a rate per unit of exposure."""
    terms: dict[str, float] | None = None
    """What each term, the field among them, adds to `link`; absent if the field is the only one."""


class Truth(Answer):
    """What was drawn from the priors, under the names that a fit's summary uses."""

    parameters: dict[str, float]
    """The intercept and the parameters of the field and the family."""
    coefficients: dict[str, float]
    """By covariate, or by `name[level]` for a category."""
    sites: list[TrueSite]
    """Every site, regions without rows included."""
    rows: list[TrueRow]
    """Every row that a fit would use."""


class Simulation(Answer):
    """One data set drawn from the model."""

    model: ModelSpec
    """The request's model with its defaults filled in."""
    seed: int
    """The seed used."""
    approximation: Literal["exact", "vecchia", "mesh"]
    """`vecchia` if each site of a `gp` was drawn given only its nearest earlier sites; `mesh` if on a mesh."""
    warnings: list[Notice]
    """What was assumed."""
    observations: RowsOrFeatures
    """The request's rows or FeatureCollection with the response filled in, to put in their place in a request for a
    fit. Those sent as a file come back as rows with WGS84 `lon` and `lat` or `region`, which need no `columns` or
    `crs`. A censored count is null."""
    truth: Truth
    """The values behind the data."""
