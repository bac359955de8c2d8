"""A planned fit as the arrays that a peer's model is written from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats
from isopleth.model.graph import Graph
from isopleth.model.priors import coefficient_priors, parameter_names
from isopleth.posterior import Plan
from schemas import priors

CHAINS, WARMUP, DRAWS = 4, 1_000, 1_000

# Both peers advise a non-centred field unless the data at each site are strong, as surveys of this size are.
TRIALS_FOR_CENTRING = 50


class Run(NamedTuple):
    """A peer's draws by name, each ``(chain, draw, ...)``, with the seconds that they took in all and to compile."""

    draws: dict[str, Floats]
    seconds: float
    compiling: float


@dataclass(frozen=True)
class Problem:
    plan: Plan

    def unsupported(self) -> str | None:
        """Why the peers' models here do not cover this fit."""
        model, field = self.plan.model, self.plan.model.field
        if model.family not in ("gaussian", "binomial", "bernoulli", "poisson"):
            return f"the {model.family} family"
        if model.standard_error or model.censored_below:
            return "known errors or censoring"
        if field.type not in ("gp", "bym2") or (field.type == "bym2" and self.graph.component.any()):
            return "a field other than a gp or a connected bym2"
        stated = self.priors.values()
        if any(prior is None or prior.dist in ("fixed", "pc") for prior in stated) or not self.coefficients[1].all():
            return "a fixed, pc or precision prior"
        return None

    @property
    def priors(self) -> dict[str, priors.Prior]:
        return {name: getattr(self.plan.model.priors, name) for name in parameter_names(self.plan.model)}

    @property
    def coefficients(self) -> tuple[Floats, Floats]:
        """The prior means and sds, with the intercept's first."""
        return coefficient_priors(self.plan.model, self.plan.dataset.coefficient_names)

    @property
    def design(self) -> Floats:
        return np.column_stack([np.ones(len(self.plan.dataset.response)), self.plan.dataset.design()])

    @property
    def graph(self) -> Graph:
        return Graph(self.plan.dataset.num_sites, self.plan.dataset.edges)

    @property
    def is_centred(self) -> bool:
        return self.plan.model.family == "binomial" and bool(np.median(self.plan.dataset.size) >= TRIALS_FOR_CENTRING)


def shape_and_rate(prior: priors.Gamma) -> tuple[float, float]:
    return (prior.shape, prior.rate) if prior.shape else ((prior.mean / prior.sd) ** 2, prior.mean / prior.sd**2)
