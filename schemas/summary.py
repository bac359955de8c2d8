"""The summary of a posterior."""

from typing import Literal

from schemas.base import Answer, Notice
from schemas.model import ModelSpec


class Estimate(Answer):
    """One parameter's posterior."""

    mean: float
    """The posterior mean."""
    sd: float
    """The posterior standard deviation; 0 for a fixed parameter."""
    median: float
    """The posterior median."""
    lower: float
    """The 2.5% quantile."""
    upper: float
    """The 97.5% quantile."""
    rhat: float | None
    """The rank-normalised split R-hat; null for a fixed parameter."""
    ess_bulk: float | None
    """The effective number of draws for the centre of the distribution."""
    ess_tail: float | None
    """The effective number of draws for the 5% and 95% quantiles."""


class Diagnostics(Answer):
    """How the fit was sampled, and whether it can be trusted."""

    converged: bool
    """R-hat ≤ 1.01 and bulk ESS ≥ 400 for parameters and coefficients, and R-hat ≤ 1.05 at every site checked."""
    max_rhat: float
    """The largest R-hat over parameters, coefficients and sites."""
    min_ess_bulk: float
    """The smallest bulk ESS over them."""
    min_ess_tail: float
    """The smallest tail ESS over them."""
    method: Literal["auto", "nuts"]
    """The sampler that made the draws."""
    approximation: Literal["exact", "vecchia"]
    """`exact`, or the approximation that stands in for the field."""
    neighbours: int | None = None
    """How many neighbours each site has in the Vecchia approximation."""
    interpolation_error: float | None = None
    """Where the likelihood was interpolated: the largest error found in its logarithm, at posterior draws."""
    remedy: Literal["lengthened", "nuts"] | None = None
    """What the job did when its first run had not converged: it ran longer, or fell back to NUTS."""
    chains: int
    """The number of chains."""
    draws: int
    """Draws a chain."""
    sites: int
    """The number of sites in the model."""
    sites_checked: int
    """How many of them the extremes cover: all, or a random subset above 5,000."""
    divergences: int | None = None
    """Divergent transitions, under NUTS."""
    compiled: bool = False
    """Whether the sampler had to be compiled for this fit."""
    seconds: float
    """The time spent sampling and diagnosing."""


class Summary(Answer):
    """The posterior of a fit's parameters and coefficients."""

    parameters: dict[str, Estimate]
    """The intercept and the parameters of the field and the family."""
    coefficients: dict[str, Estimate]
    """By covariate, or by `name[level]` for a category."""
    diagnostics: Diagnostics
    """Convergence, and how the fit was sampled."""
    model: ModelSpec
    """The request's model, with every default and prior filled in."""
    warnings: list[Notice]
    """What was assumed, and any reason for doubt."""
