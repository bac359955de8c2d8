"""The `nuts` sampler: NumPyro's NUTS on the plain, non-centred model, with no pooling and no stand-in."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import HMCState, hmc

from isopleth.arrays import Array
from isopleth.errors import SamplingError
from isopleth.sampling.job import Job
from isopleth.sampling.plain_model import PlainModel, Unknowns
from isopleth.sampling.trace import Trace, Traced

WARMUP_STEPS = 1_000
TARGET_ACCEPTANCE = 0.9


class Step(NamedTuple):
    position: Array
    coefficients: Array
    effects: Array
    diverged: Array


@dataclass
class NutsSampler:
    job: Job
    warmup_steps: int = WARMUP_STEPS
    step_work: float = 1.0

    def __post_init__(self) -> None:
        self._model = PlainModel(self.job)
        self._initial_state, self._step = (jax.jit(partial(work, self._model)) for work in (_initial_state, _step))
        self._divergences = 0
        has_gp = any(term.spec.kernel for term in self.job.model.terms.values())
        # A step may take a thousand gradients, and cancelling waits for a chunk.
        self._chunk = 1 if has_gp or self._model.num_noises > 1_000 else 10

    @property
    def details(self) -> dict[str, str | float]:
        return {"method": "nuts", "divergences": self._divergences}

    def warm_up(self) -> None:
        job = self.job
        self._states = [self._start() for _ in range(job.plan.sampler.chains)]
        # One chain goes first, so that the step is compiled once.
        self._states[0] = self._step(self._states[0])[0]
        for _ in range(0, WARMUP_STEPS, self._chunk):
            self._advance(self._chunk)
        self._divergences = 0
        self._trace = Trace(len(self._states), job.model.num_effects, job.rng)

    def sample(self, length: int) -> Traced:
        self._trace.expect(length)
        while self._trace.length < length:
            self._trace.add(*self._advance(min(self._chunk, length - self._trace.length))[:3])
        return self._trace.draws()

    def _start(self) -> HMCState:
        job, rng = self.job, self.job.rng
        typical = job.scale.typical_position(job.model)
        sizes = (len(typical), len(job.basis.origin), self._model.num_noises)
        position, coefficients, noise = (rng.uniform(-0.5, 0.5, size) for size in sizes)
        state = self._initial_state(Unknowns(typical + position, coefficients, noise), rng.integers(2**31))
        if not np.isfinite(state.potential_energy):
            raise SamplingError("NUTS found no place to start: check the units of the priors and of any fixed values.")
        return state

    def _advance(self, num_steps: int) -> Step:
        def advance_chain(index: int) -> Step:
            steps = []
            for _ in range(num_steps):
                self._states[index], step = self._step(self._states[index])
                steps.append(step)
            return _stack(steps)

        steps = _stack(list(self.job.threads.map(advance_chain, range(len(self._states)))))
        self._divergences += int(steps.diverged.sum())
        self.job.progress.advance(num_steps)
        return steps


def _stack(steps: list[Step]) -> Step:
    return jax.tree.map(lambda *columns: np.stack([np.asarray(column) for column in columns]), *steps)


def _state_and_step(model: PlainModel, start: Unknowns, seed: Array) -> tuple[HMCState, Array]:
    """NumPyro keeps a run's settings in a closure that only initialising fills, so each trace initialises anew."""
    initialise, sample = hmc(lambda unknowns: -model.log_density(unknowns), algo="NUTS")
    state = initialise(start, WARMUP_STEPS, target_accept_prob=TARGET_ACCEPTANCE, rng_key=jax.random.key(seed))
    return state, sample


def _initial_state(model: PlainModel, start: Unknowns, seed: Array) -> HMCState:
    return _strongly_typed(_state_and_step(model, start, seed)[0])


def _step(model: PlainModel, state: HMCState) -> tuple[HMCState, Step]:
    state = _strongly_typed(_state_and_step(model, state.z, 0)[1](state))
    stored = model.stored_effects(state.z).astype(jnp.float32)
    return state, Step(state.z.position, state.z.coefficients, stored, state.diverging)


def _strongly_typed(state: HMCState) -> HMCState:
    """A weakly typed number in the first state alone would have the step compiled twice."""
    return jax.tree.map(lambda value: jnp.asarray(value).astype(jnp.asarray(value).dtype), state)
