"""A planned fit as the arrays that a peer's model is written from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from isopleth.arrays import Floats, Integers
from isopleth.geometry.sphere import to_cartesian
from isopleth.model.graph import Graph
from isopleth.model.model import Model
from isopleth.model.parameters import full_name
from isopleth.model.priors import linear_priors
from isopleth.model.terms import Term
from isopleth.posterior import Plan
from schemas import priors

CHAINS, WARMUP, DRAWS = 4, 1_000, 1_000

# All peers advise a non-centred field unless the data at each site are strong, as surveys of this size are.
TRIALS_FOR_CENTRING = 50

# Each type of term that the peers have, and what it may follow in time.
TIMES = {
    "gp": (None, "ar1"),
    "bym2": (None,),
    "icar": (None, "rw1"),
    "leroux": (None, "ar1"),
    "ar1": (None,),
    "rw1": (None,),
}


class Run(NamedTuple):
    """A peer's draws by name, each ``(chain, draw, ...)``, with the seconds that they took in all and to compile."""

    draws: dict[str, Floats]
    seconds: float
    compiling: float


@dataclass(frozen=True)
class PeerTerm:
    """Effects of shape ``(num_steps, num_sites)``: its sd times a process in time, whose shocks are fields in space.

    Attributes:
        effect_of_row: An index into the flattened effects.
    """

    term: Term
    effect_of_row: Integers
    is_centred: bool

    @property
    def name(self) -> str:
        return self.term.name

    def parameter(self, name: str) -> str:
        return full_name(self.name, name)

    @property
    def space(self) -> str | None:
        return None if self.term.runs_along else self.term.spec.type

    @property
    def time(self) -> str | None:
        return self.term.spec.type if self.term.runs_along else self.term.spec.time

    @property
    def num_steps(self) -> int:
        return self.term.size // self.term.num_sites

    @property
    def shocks_shape(self) -> tuple[int, int]:
        return self.num_steps - (self.time == "rw1"), self.term.num_sites

    @property
    def walk(self) -> Floats:
        """The matrix that turns the shocks of an `rw1` into its steps."""
        return self.term.process.root({})[:, 1:]

    @property
    def graph(self) -> Graph:
        return self.term.graph

    @property
    def icar_sd(self) -> float:
        """What scales an ICAR field, if it is to be scaled."""
        return float(self.term.structure.scaling[0] ** -0.5)

    @cached_property
    def eigenvalues(self) -> Floats:
        """Of D − A."""
        return np.linalg.eigvalsh(self.graph.laplacian.toarray()).clip(min=0)

    @property
    def points(self) -> Floats:
        """A `gp`'s sites in three dimensions, in km."""
        points = to_cartesian(self.term.dataset.coordinates)
        return points - points.mean(axis=0)


@dataclass(frozen=True)
class Problem:
    plan: Plan

    def unsupported(self) -> str | None:
        """Why the peers' models here do not cover this fit."""
        spec = self.plan.model
        if spec.family not in ("gaussian", "binomial", "bernoulli", "poisson"):
            return f"the {spec.family} family"
        if spec.standard_error or spec.censored_below or spec.zero_inflated:
            return "known errors, censoring or extra zeros"
        for term in self.model.terms.values():
            one = term.spec
            is_plain = not (one.by or one.anisotropy or one.kernel == "matern" or (one.nugget and one.type != "gp"))
            if one.time not in TIMES.get(one.type, ()) or not is_plain or (one.nugget and one.time):
                return f"the term '{term.name}'"
            if one.type in ("bym2", "icar") and term.graph.component.any():
                return "a map in several pieces"
            if one.time and term.size != self.plan.dataset.num_times * term.num_sites:
                return "places that change with time"
        stated = self.priors.values()
        if any(prior is None or prior.dist in ("fixed", "pc") for prior in stated) or not self.coefficients[1].all():
            return "a fixed, pc or precision prior"
        return None

    @cached_property
    def model(self) -> Model:
        return Model(self.plan.model, self.plan.dataset)

    @cached_property
    def terms(self) -> list[PeerTerm]:
        dataset = self.plan.dataset
        is_centred = self.plan.model.family == "binomial" and bool(np.median(dataset.size) >= TRIALS_FOR_CENTRING)
        return [
            PeerTerm(term, term.design(dataset.points).indices, is_centred and term.spec.time is None)
            for term in self.model.terms.values()
        ]

    @property
    def priors(self) -> dict[str, priors.Prior]:
        return {one.name: self.plan.model.priors.get(one.prior_key) for one in self.model.parameters}

    @property
    def coefficients(self) -> tuple[Floats, Floats]:
        """The prior means and sds, with the intercept's first."""
        return linear_priors(self.model)

    @property
    def design(self) -> Floats:
        return self.model.block.linear_design(self.plan.dataset.points)

    @property
    def monitored(self) -> list[str]:
        return [*self.priors, "coefficients", *self.model.terms]


def shape_and_rate(prior: priors.Gamma) -> tuple[float, float]:
    return (prior.shape, prior.rate) if prior.shape else ((prior.mean / prior.sd) ** 2, prior.mean / prior.sd**2)
