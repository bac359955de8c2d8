"""The model and the sampler, as a request states them."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from schemas.base import EmptyAsDefault, Name, Options, ScalarAsList
from schemas.priors import Number, Priors

FamilyName = Literal[
    "gaussian",
    "binomial",
    "bernoulli",
    "poisson",
    "negative_binomial",
    "beta_binomial",
    "beta",
    "lognormal",
    "gamma",
    "student_t",
    "tweedie",
]
FieldName = Literal["gp", "icar", "bym", "bym2", "car", "leroux", "iid"]
TermType = Literal[FieldName, "ar1", "rw1", "rw2", "smooth"]
KernelName = Literal["exponential", "matern32", "matern52", "squared_exponential", "matern"]
TimeProcess = Literal["iid", "ar1", "rw1"]
CalendarStep = Literal["day", "week", "month", "quarter", "year"]
TimeFormat = Literal[
    "number",
    "day_first",
    "month_first",
    "iso_week",
    "cdc_week",
    "month",
    "quarter",
    "half_year",
    "day_of_year",
    "year_span",
    "spreadsheet",
    "local_midnight",
]
Refusal = Literal[
    "repeated_rows",
    "running_totals",
    "overlapping_strata",
    "whole_population",
    "exposure_logged",
    "response_not_a_count",
    "vanishing_errors",
]

FIELD = "field"
EXPECTED = "expected"
MOST_TERMS = 12
# A term's name is a step of an address and a name in a NetCDF file.
TermName = Annotated[Name, Field(max_length=60, pattern=r"^\w[^/\x00-\x1f]*$")]


def _whole_if_possible(sent: object) -> object:
    if isinstance(sent, bool):
        raise ValueError("Give a number or the name of a column")
    return int(sent) if isinstance(sent, float) and sent.is_integer() and abs(sent) < 1e9 else sent


class FieldSpec(Options):
    """The spatial effect."""

    type: FieldName
    """`gp` for a smooth surface over coordinates; the others give each region an effect."""
    kernel: KernelName | None = None
    """A `gp`'s correlation function; `matern32` if left out. `matern` estimates its `smoothness`."""
    nugget: bool | None = None
    """Adds an independent effect a site to `gp`, `icar` or `car`. On by default only for a `gp` with a binomial,
    Bernoulli or Poisson family, unless every site has a single trial."""
    scaled: bool | None = None
    """Whether an `icar` is scaled so that each component's variances have geometric mean 1; true if left out."""
    pieces: Literal["shared", "own"] | None = None
    """For `icar`, `bym` and `bym2`, which sum to zero in each piece of the map. By default, `shared`, all pieces have
    one mean. `own` gives each piece of two or more regions a coefficient `piece[ID]`, against the largest."""
    approximation: Literal["auto", "exact", "vecchia", "mesh"] | None = None
    """For a `gp`: `auto`, the default, takes the Vecchia approximation when there are many sites. `mesh` draws the
    `matern` kernel with smoothness 1 at the nodes of a mesh, and is linear between them."""
    spacing_km: Annotated[float, Field(ge=1e-4, le=20_000)] | None = None
    """For a `gp`: the least distance between the nodes of its mesh. It implies the `mesh` approximation, under
    which the service chooses it if it is left out."""
    jitter: Annotated[float, Field(ge=1e-8, le=0.01)] | None = None
    """For a `gp`: the variance of independent noise at each place, as a share of its own, that keeps the algebra
    stable. It is 1e-8 if left out, but a `squared_exponential` under Vecchia is given 0.001."""
    anisotropy: bool | None = None
    """For a `gp`: lets its range depend on direction."""
    time: TimeProcess | None = None
    """Lets the effect change from one time to the next, by this process. It needs `model.time`."""
    by: Name | None = None
    """A covariate that multiplies the effect, which makes it a coefficient that varies."""

    @property
    def is_on_a_mesh(self) -> bool:
        return self.approximation == "mesh" or self.spacing_km is not None


class TermSpec(FieldSpec):
    """A further effect: in space, with a field's options, or along the column that `over` names."""

    type: TermType  # type: ignore[assignment]
    """Any type of field; or, with `over`, `iid` (a grouped effect), `ar1`, `rw1`, `rw2` or `smooth`."""
    over: Name | None = None
    """The column that the term runs along, which may be the time."""


class Standardise(Options):
    """Expected counts by indirect standardisation, from a row for each stratum of each place."""

    by: Annotated[list[Name], ScalarAsList, Field(min_length=1, max_length=10)]
    """The columns whose levels make the strata, such as age group and sex."""
    rates: list[dict[Name, int | float | Name]] | None = None
    """A standard: a row for each stratum, with its levels and its `rate` for one person. By default each stratum's
    rate over all places and times."""

    @model_validator(mode="before")
    @classmethod
    def _show_the_shape(cls, sent: object) -> object:
        if isinstance(sent, list | str):
            raise ValueError('Name the columns of the strata under "by", as in {"by": ["age_group", "sex"]}')
        return sent


class Disaggregate(Options):
    """A map of cells from counts by region. A region's expected count is Σ people · exp(predictor) over its cells."""

    population: Name
    """The ID of a stored raster of people a cell."""


class ModelSpec(Options):
    """The linear predictor is intercept + covariates · coefficients + field + the sum of the terms."""

    family: FamilyName
    """The distribution of the response."""
    response: Name
    """The column that holds the response."""
    field: FieldSpec
    """The spatial effect."""
    covariates: Annotated[list[Name], ScalarAsList] = Field(default_factory=list)
    """Columns to regress on. Text is coded against its first level in sorted order; `lon` and `lat` give a trend.
    `log(x)`, `sqrt(x)` and the product `a:b` are worked out from the plain columns."""
    categorical: Annotated[list[Name], ScalarAsList] = Field(default_factory=list)
    """Covariates whose numbers name categories."""
    rasters: Annotated[dict[Name, Name], EmptyAsDefault] = Field(default_factory=dict)
    """Covariates that are read from stored rasters: each one's name, and its raster's ID. One that no covariate or term
    reads joins `covariates`."""
    trials: Name | None = None
    """The column of trials, for `binomial` and `beta_binomial`."""
    exposure: Name | None = None
    """The column of population or expected counts, for `poisson` and `negative_binomial`."""
    standardise: Standardise | None = None
    """Turns the `exposure`, a population by stratum, into expected counts. The `response` is then a relative risk."""
    disaggregate: Disaggregate | None = None
    """For `poisson` or `negative_binomial`, a `gp` and one row a region. The `response` is then a rate a person."""
    standard_error: Name | None = None
    """The column of known standard errors, for `gaussian`; it replaces `noise_sd`."""
    censored_below: Annotated[int | Number | Name | None, BeforeValidator(_whole_if_possible)] = None
    """A null response is known to be under this number (a suppressed count, or a reading below a detection limit), and
    is not missing. It may name a column, with a limit for each row."""
    zero_inflated: bool = False
    """Gives a count family extra zeros, with the probability `zero_probability`."""
    time: Name | None = None
    """The column of times: whole numbers or dates. If no term is over it or follows it, `trend` and `local` are
    added."""
    time_step: CalendarStep | Annotated[int, Field(ge=1, le=10**15)] | None = None
    """Puts finer times into bins: a part of the calendar for dates, or a number for whole numbers."""
    time_format: TimeFormat | None = None
    """How to read times whose spelling leaves doubt: as plain numbers; `01/02/2021` with its day or month first;
    `202103` as a week, a month or another part of its year; `2005-06` as a span of years; `44562` as a spreadsheet's
    date; or a time in UTC as the nearest midnight. By default the column's name and values decide."""
    cutoff_km: Annotated[float, Field(gt=0, le=20_000)] | None = None
    """For a `gp`: merges nearby places into sites at least this far apart, as the cutoff of a mesh does. A row or a
    prediction within this distance takes the fields at its nearest site, and keeps its own covariates."""
    terms: Annotated[dict[TermName, TermSpec], Field(max_length=MOST_TERMS), EmptyAsDefault] = Field(
        default_factory=dict
    )
    """Further effects, by names of your choice. Their parameters are `NAME.sd`, `NAME.lengthscale` and so on."""
    missing: Literal["error", "drop"] = "error"
    """What to do with a row that lacks a covariate."""
    allow: Annotated[list[Refusal], ScalarAsList] = Field(default_factory=list, exclude_if=lambda codes: not codes)
    """Fits rows that would be refused as all but certainly misread, with a warning of this code instead."""
    priors: Priors = Field(default_factory=Priors)
    """Priors by parameter."""

    @property
    def size_column(self) -> str | None:
        """The name under which rows and places have their trials, exposure or standard error, once they are read."""
        return EXPECTED if self.standardise else self.trials or self.exposure or self.standard_error

    @property
    def all_terms(self) -> dict[str, TermSpec]:
        """The field, as the term named `field`, and then the others."""
        return {FIELD: TermSpec.model_construct(**vars(self.field)), **self.terms}


class SamplerSpec(Options):
    """How the posterior is sampled."""

    method: Literal["auto", "nuts"] = "auto"
    """`auto` is the tuned sampler; `nuts` is NumPyro's NUTS on the plain model."""
    chains: Annotated[int, Field(ge=1, le=16)] = 4
    """The number of chains."""
    draws: Annotated[int, Field(ge=10)] | None = None
    """Draws a chain. If left out, sampling goes on, up to a cap, until the fit has converged."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """On one machine, the same request and seed give the same result."""
    folds: Annotated[int, Field(ge=2, le=20)] | None = None
    """Adds spatially blocked cross-validation with this many folds."""
    forecast_steps: Annotated[int, Field(ge=1, le=1000)] | None = None
    """Also fits the model without the last times, this many of them, and scores its forecasts of their rows."""
