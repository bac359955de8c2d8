"""The model and the sampler, as a request states them."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Name, Options, ScalarAsList
from schemas.priors import Priors

FamilyName = Literal["gaussian", "binomial", "bernoulli", "poisson", "negative_binomial", "beta_binomial", "beta"]
FieldName = Literal["gp", "icar", "bym", "bym2", "car", "leroux", "iid"]
KernelName = Literal["exponential", "matern32", "matern52", "squared_exponential"]


class FieldSpec(Options):
    """The spatial effect."""

    type: FieldName
    """`gp` for a smooth surface over coordinates; the others give each region an effect."""
    kernel: KernelName | None = None
    """A `gp`'s correlation function; `matern32` if left out."""
    nugget: bool | None = None
    """Adds an independent effect a site to `gp`, `icar` or `car`. On by default only for a `gp` with a binomial,
    Bernoulli or Poisson family, unless every site has a single trial."""
    scaled: bool | None = None
    """Whether an `icar` is scaled so that each component's variances have geometric mean 1; true if left out."""
    approximation: Literal["auto", "exact", "vecchia"] | None = None
    """For a `gp`: `auto`, the default, takes the Vecchia approximation when there are many sites."""


class ModelSpec(Options):
    """The linear predictor is intercept + covariates · coefficients + field(site) + nugget(site)."""

    family: FamilyName
    """The distribution of the response."""
    response: Name
    """The column that holds the response."""
    field: FieldSpec
    """The spatial effect."""
    covariates: Annotated[list[Name], ScalarAsList] = Field(default_factory=list)
    """Columns to regress on. Text is coded against its first level in sorted order; `lon` and `lat` give a trend."""
    categorical: Annotated[list[Name], ScalarAsList] = Field(default_factory=list)
    """Covariates whose numbers name categories."""
    trials: Name | None = None
    """The column of trials, for `binomial` and `beta_binomial`."""
    exposure: Name | None = None
    """The column of population or expected counts, for `poisson` and `negative_binomial`."""
    standard_error: Name | None = None
    """The column of known standard errors, for `gaussian`; it replaces `noise_sd`."""
    censored_below: Annotated[int, Field(ge=1, le=1000)] | None = None
    """A null count is known to be under this number (a suppressed cell), and is not missing."""
    missing: Literal["error", "drop"] = "error"
    """What to do with a row that lacks a covariate."""
    priors: Priors = Field(default_factory=Priors)
    """Priors by parameter."""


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
