"""What the samplers of one fit have in common."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from isopleth.algebra.lanes import LANES
from isopleth.model.model import Model
from isopleth.model.sizes import is_collapsed
from isopleth.posterior import Plan, ProgressReport
from isopleth.sampling.basis import Basis
from isopleth.sampling.polar_scale import PolarScale
from isopleth.sampling.scale import ParameterScale
from isopleth.sampling.trace import Traced


class Progress:
    """Turns counts of steps into a share of the work that never goes back, even when more work is found."""

    def __init__(self, report: ProgressReport) -> None:
        self._report, self._stage, self._share, self._steps_left = report, "preparing", 0.0, 1.0

    def expect(self, num_steps: int) -> None:
        self._steps_left = num_steps

    def begin(self, stage: str) -> None:
        self._stage = stage
        self.advance(0)

    def advance(self, num_steps: float) -> None:
        # A tenth of what is left is held back for diagnosis and any longer run.
        self._share += (0.99 - self._share) * num_steps / max(self._steps_left + 100, num_steps, 1)
        self._steps_left = max(self._steps_left - num_steps, 0)
        self._report(self._share, self._stage)


@dataclass(frozen=True)
class Job:
    plan: Plan
    threads: Executor
    progress: Progress

    @property
    def num_groups(self) -> int:
        """The tuned sampler moves chains four at a time."""
        return -(-self.plan.sampler.chains // LANES)

    @cached_property
    def model(self) -> Model:
        return Model(self.plan.model, self.plan.dataset)

    @cached_property
    def scale(self) -> ParameterScale:
        scale = ParameterScale.build(self.model)
        return PolarScale.over(scale, self.model) if is_collapsed(self.model) else scale

    @cached_property
    def basis(self) -> Basis:
        return Basis.build(self.model)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.plan.sampler.seed)


class Sampler(Protocol):
    """Chains that can be warmed up and then lengthened."""

    warmup_steps: int
    step_work: float

    @property
    def details(self) -> dict[str, str | float]:
        """What it adds to the summary's diagnostics."""

    def warm_up(self) -> None:
        """Tune, and forget any draws. A second call tunes at more length."""

    def sample(self, length: int) -> Traced:
        """Go on until each chain has ``length`` draws."""
