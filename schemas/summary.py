"""The summary of a posterior."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from schemas.base import Answer, Notice
from schemas.inspections import Account
from schemas.model import ModelSpec
from schemas.verdicts import Verdict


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


class Ratio(Answer):
    """The exponential of a coefficient: the factor by which one unit of its covariate multiplies the rate or odds."""

    mean: float
    """The posterior mean."""
    median: float
    """The posterior median."""
    lower: float
    """The 2.5% quantile."""
    upper: float
    """The 97.5% quantile."""


class TimeAxis(Answer):
    """Every step from the first time of the rows to the last, gaps included."""

    column: str
    """The column that holds the times."""
    first: int | str
    """The first time: a whole number, or an ISO date."""
    last: int | str
    """The last time. Later ones are forecasts."""
    step: int
    """The length of a step, in `unit`."""
    unit: Literal["number", "day", "week", "month", "quarter", "year"]
    """What the step counts."""
    times: list[int | str]
    """Each time of the axis."""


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
    approximation: Literal["exact", "vecchia", "mesh"]
    """`exact`, or the approximation that stands in for the field."""
    neighbours: int | None = None
    """How many neighbours each site has in the Vecchia approximation."""
    mesh_nodes: int | None = None
    """How many nodes the mesh has, with those far around the data; of several meshes, the fewest."""
    mesh_spacing_km: float | None = None
    """The least distance between two nodes, in any mesh. `model` has each term's."""
    cells: int | None = None
    """In a disaggregated fit: how many populated cells, or blocks of them, the regions' counts are sums over."""
    knots: int | None = None
    """In a disaggregated fit: the field is drawn at this many knots, and interpolated between them."""
    knot_spacing_km: float | None = None
    """How far apart those knots lie."""
    interpolation_error: float | None = None
    """Where the likelihood was interpolated: the largest error found in its logarithm, at posterior draws."""
    remedy: Literal["lengthened", "nuts"] | None = None
    """What the job did when its first run had not converged: it ran longer, or fell back to NUTS."""
    chains: int
    """The number of chains."""
    draws: int
    """Draws a chain."""
    sites: int
    """The number of sites in the model; with several terms, time or a mesh, the number of effects over all terms."""
    sites_checked: int
    """How many of them the extremes cover: all, or a random subset above 5,000."""
    divergences: int | None = None
    """Divergent transitions, under NUTS."""
    compiled: bool = False
    """Whether the sampler had to be compiled for this fit."""
    seconds: float
    """The time spent sampling and diagnosing."""


class SummaryParams(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    checks: bool = True
    """If false, the answer does not wait for the checks, and may have a verdict on convergence alone."""


class Summary(Answer):
    """The posterior of a fit's parameters and coefficients."""

    parameters: dict[str, Estimate]
    """The intercept and the parameters of the field, the terms and the family."""
    coefficients: dict[str, Estimate]
    """By covariate, or by `name[level]` for a category."""
    ratios: dict[str, Ratio] = Field(default_factory=dict)
    """Under a log or logit link: each coefficient as a rate ratio or an odds ratio."""
    time: TimeAxis | None = None
    """The time axis; null without `model.time`."""
    account: Account | None = None
    """What became of every line of the observations; null for a fit that release 0.1.0 stored."""
    diagnostics: Diagnostics
    """Convergence, and how the fit was sampled."""
    model: ModelSpec
    """The request's model, with every default and prior filled in."""
    verdicts: list[Verdict] = Field(default_factory=list)
    """Whether the fit converged, and the outcome of each of its checks."""
    warnings: list[Notice]
    """What was assumed, and any reason for doubt, such as a check that failed."""
