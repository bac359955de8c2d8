"""The `auto` sampler: warm the chains up, and keep their draws."""

import numpy as np

from isopleth.arrays import Floats
from isopleth.sampling import warmup
from isopleth.sampling.chains import Chain, Tuning
from isopleth.sampling.dispatch import choose_runner
from isopleth.sampling.job import Job
from isopleth.sampling.trace import Trace, Traced


class TunedSampler:
    def __init__(self, job: Job) -> None:
        self._job, self._rounds = job, warmup.rounds_for(len(job.scale.names), is_lone=job.model.has_lone_field)
        self.warmup_steps = sum(self._rounds) + warmup.SETTLING_STEPS
        self._chains: list[Chain] = []
        self._tuning: Tuning
        self._trace: Trace
        self._runner = choose_runner(job)

    @property
    def details(self) -> dict[str, str | float]:
        return {"method": "auto"}

    def warm_up(self) -> None:
        job, runner = self._job, self._runner
        if not self._chains:
            start, rngs = job.scale.typical_position(job.model), job.rng.spawn(job.plan.sampler.chains)
            self._chains, tuning = warmup.start_chains(runner, start, rngs)
            self._tuning = warmup.warm_up(runner, self._chains, tuning, self._rounds)
        else:
            self._tuning = warmup.tune_again(runner, self._chains, self._tuning, self._positions())
        self._trace = Trace(len(self._chains), *self._runner.columns, job.rng)

    def sample(self, length: int) -> Traced:
        if self._trace.length and self._runner.refits_proposal:
            self._tuning = warmup.with_better_proposal(self._runner, self._tuning, self._positions())
        self._trace.expect(length)
        for record in self._runner.advance(self._chains, self._tuning, length - self._trace.length):
            self._trace.add(record.position, record.coefficients, *self._runner.stored(record))
        return self._trace.draws()

    def _positions(self) -> Floats:
        return np.concatenate(self._trace.draws().positions)
