"""The `auto` sampler: choose the algebra for the field, warm up, and keep draws."""

import numpy as np

from isopleth.arrays import Integers
from isopleth.model.sizes import num_neighbours
from isopleth.sampling import warmup
from isopleth.sampling.chains import Chain, Runner
from isopleth.sampling.job import Job
from isopleth.sampling.rows import Rows
from isopleth.sampling.solvers.areal import ArealSolver
from isopleth.sampling.solvers.base import Solver
from isopleth.sampling.solvers.dense import DenseSolver
from isopleth.sampling.solvers.nearest import Neighbourhoods
from isopleth.sampling.solvers.vecchia import VecchiaSolver
from isopleth.sampling.target import Target, coefficient_prior
from isopleth.sampling.trace import Draws, Trace


class TunedSampler:
    warmup_steps = warmup.WARMUP_STEPS

    def __init__(self, job: Job) -> None:
        self._job = job
        solver, self._site_columns = _choose_solver(job)
        self._runner = make_runner(job, build_target(job, solver, self._site_columns))
        self._chains: list[Chain] = []

    @property
    def details(self) -> dict[str, str | float]:
        if self._job.plan.model.field.approximation != "vecchia":
            return {"method": "auto"}
        return {"method": "auto", "neighbours": num_neighbours(self._job.plan.dataset.num_sites)}

    def warm_up(self) -> None:
        job, rounds = self._job, warmup.SECOND_ROUNDS if self._chains else warmup.ROUNDS
        if not self._chains:
            start = job.coordinates.typical_position(job.plan.model, job.plan.dataset)
            self._chains, self._tuning = warmup.start_chains(
                self._runner, start, job.rng.spawn(job.plan.sampler.chains)
            )
        self._tuning = warmup.warm_up(self._runner, self._chains, self._tuning, rounds)
        self._trace = Trace(len(self._chains), self._site_columns, job.rng)

    def sample(self, length: int) -> Draws:
        self._trace.expect(length)
        for record in self._runner.advance(self._chains, self._tuning, length - self._trace.length):
            self._trace.add(record.position, record.coefficients, record.effects, record.structured)
        return self._trace.draws()


def build_target(job: Job, solver: Solver, site_columns: Integers) -> Target:
    rows = Rows.build(job.plan.model, job.plan.dataset, job.basis, site_columns, solver.size)
    return Target(job.coordinates, rows, solver, coefficient_prior(job.basis))


def make_runner(job: Job, target: Target) -> Runner:
    """Chunks are sized to take under a second or so, since progress and cancelling wait for one to end."""
    sites, rows = target.solver.size, len(target.rows.response)
    work = sites**3 / 10_000 if isinstance(target.solver, DenseSolver) else sites
    work = max(work, 0 if target.is_gaussian else rows / 4)
    return Runner(target, int(np.clip(250_000 // work, 1, 125)), job.threads, job.progress.advance)


def _choose_solver(job: Job) -> tuple[Solver, Integers]:
    field, dataset = job.plan.model.field, job.plan.dataset
    if field.kernel is None:
        return ArealSolver.build(field, job.graph)
    if field.approximation == "exact":
        return DenseSolver.build(field.kernel, dataset.coordinates), np.arange(dataset.num_sites)
    neighbourhoods, position = Neighbourhoods.build(field.kernel, dataset.coordinates)
    return VecchiaSolver(neighbourhoods), position
