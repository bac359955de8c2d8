"""The `auto` sampler: warm the chains up, and keep their draws."""

from itertools import islice

import numpy as np

from isopleth.arrays import Array, Floats
from isopleth.sampling.chains import Target
from isopleth.sampling.job import Job
from isopleth.sampling.trace import Trace, Traced
from isopleth.sampling.warmup import USUAL_STEPS, WarmUp

# Draws go to the trace in batches of about this many numbers a chain.
BATCH_VALUES = 200_000


class TunedSampler:
    def __init__(self, job: Job, target: Target) -> None:
        self._job, self._target = job, target
        self.warmup_steps, self.step_work = USUAL_STEPS, target.step_work
        self._warm: WarmUp | None = None

    @property
    def details(self) -> dict[str, str | float]:
        return {"method": "auto"}

    @np.errstate(all="ignore")
    def warm_up(self) -> None:
        if self._warm is None:
            self._warm = self._first_warm_up()
        else:
            self._warm.run_again(self._positions())
        self._trace = self._new_trace()

    @np.errstate(all="ignore")
    def sample(self, length: int) -> Traced:
        job, warm, trace = self._job, self._warm, self._trace
        assert warm is not None
        if trace.length:
            warm.improve_proposal(self._positions())
        trace.expect(length)
        count, batch = job.plan.sampler.chains, max(BATCH_VALUES // warm.target.triangle.size, 1)
        steps = zip(
            *(group.advance(warm.target, warm.tuning, length - trace.length) for group in warm.groups), strict=True
        )
        rows = ([(step.moves[-1].position, warm.target.stored(step.draw)) for step in of_groups] for of_groups in steps)
        while some := list(islice(rows, batch)):
            positions, stored = (np.array([[one[part] for one in row] for row in some]) for part in (0, 1))
            coefficients, effects = np.split(stored, [len(job.basis.origin)], axis=2)
            trace.add(*(_by_chain(one)[:count] for one in (positions, coefficients, effects.astype(np.float32))))
        return trace.draws()

    def _first_warm_up(self) -> WarmUp:
        warm = WarmUp(self._job, self._target)
        warm.run()
        return warm

    def _new_trace(self) -> Trace:
        return Trace(self._job.plan.sampler.chains, self._job.model.num_effects, self._job.rng)

    def _positions(self) -> Floats:
        return np.concatenate(self._trace.draws().positions)


def _by_chain(values: Array) -> Array:
    """From ``(step, group, value, lane)`` to ``(chain, step, value)``."""
    return np.concatenate(values.transpose(1, 3, 0, 2)).copy(order="C")
