"""The `auto` sampler for a Gaussian response at many sites: sampling on an interpolated likelihood is nearly free."""

from dataclasses import replace
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from scipy.fft import dctn

from isopleth.arrays import Array, Floats
from isopleth.model.kernels import JITTER
from isopleth.model.parameters import own_values
from isopleth.model.sizes import num_site_draws, num_sites_checked
from isopleth.model.structures.gp import VecchiaGp
from isopleth.sampling import warmup
from isopleth.sampling.chains import Chain, Tuning
from isopleth.sampling.job import Job
from isopleth.sampling.local_sites import draw_sites
from isopleth.sampling.lone import LoneFieldRunner, build_runner
from isopleth.sampling.solvers.base import Evidence
from isopleth.sampling.solvers.marginal import (
    InterpolatedSolver,
    MarginalSolver,
    TableRange,
    added_variances,
    shape_of,
)
from isopleth.sampling.solvers.nearest import Neighbourhoods
from isopleth.sampling.stand_in import fit_stand_in
from isopleth.sampling.trace import Traced
from schemas.model import FIELD

# The parameters of a field that a table's axes cover.
TABULATED = ("sd", "lengthscale", "nugget_sd")
# The first table reaches this many posterior sds from the mode.
REACH = 5.5
FIRST_NODES, MOST_NODES, MOST_TABLES = 8, 40, 8
# Tables of up to this many nodes a side share a compiled sampler.
PADDED_NODES = 12
# A larger table would cost about as much as sampling without one.
MOST_TABLE_VALUES = 4_000
# In the log density: an error of this size changes a probability by 2%.
TOLERANCE = 0.02
# With a larger error than this, where the chains went says nothing of where the posterior lies.
MISLEADING = 1.0
PILOT_STEPS = 250
CHUNK = 500


class CollapsedSampler:
    warmup_steps = warmup.WARMUP_STEPS + PILOT_STEPS

    def __init__(self, job: Job) -> None:
        structure = job.model.field.parts[0].space
        assert isinstance(structure, VecchiaGp)
        self._job, self._structure = job, structure
        neighbourhoods, self._slots = Neighbourhoods.build(structure)
        self._exact = build_runner(job, MarginalSolver(neighbourhoods), self._slots)
        target = self._exact.target
        self._stand_in = jax.jit(fit_stand_in, static_argnums=3)(target.rows, None, {}, target.solver.size)
        self._weights = np.asarray(self._stand_in.site_weights)[self._slots]
        self._weight_range = np.array([self._weights.min(), self._weights.max()])
        self._chains: list[Chain] = []
        self._tuning: Tuning
        self._runner: LoneFieldRunner
        self._error: float | None = None

    @property
    def details(self) -> dict[str, str | float]:
        error = {} if self._error is None else {"interpolation_error": self._error}
        return {"method": "auto", **error}

    def warm_up(self) -> None:
        job = self._job
        self._parts: list[tuple[Floats, Floats]] = []
        if self._chains:
            self._tuning = warmup.warm_up(self._runner, self._chains, self._tuning, warmup.SECOND_ROUNDS)
            return
        start = job.scale.typical_position(job.model)
        chains, tuning = warmup.start_chains(self._exact, start, job.rng.spawn(job.plan.sampler.chains))
        suits_a_table = all(parameter.name in TABULATED for parameter in job.model.field.parameters)
        if not suits_a_table or not self._warm_up_on_a_table(chains, tuning):
            # Far slower, but right however diffuse the posterior is.
            self._runner, self._chains, self._error = self._exact, chains, None
            job.progress.expect(warmup.WARMUP_STEPS + (job.plan.sampler.draws or 1_000))
            self._tuning = warmup.warm_up(self._exact, chains, tuning)

    def _warm_up_on_a_table(self, chains: list[Chain], tuning: Tuning) -> bool:
        """Refine and widen tables until one is accurate wherever the chains go, and say whether one was found."""
        shapes = self._shapes(np.vstack([self._outline(tuning), *(chain.position for chain in chains)]))
        span, nodes = TableRange.around(shapes, self._negligible(shapes[:, 0].max())), FIRST_NODES
        for _ in range(MOST_TABLES):
            if np.prod(_counts(span, nodes)) > MOST_TABLE_VALUES:
                break
            # A poor table may have led the chains astray, so they start afresh on each.
            self._runner, self._chains = self._interpolated(span, nodes), [replace(chain) for chain in chains]
            self._tuning = warmup.warm_up(self._runner, self._chains, tuning)
            pilot = next(self._runner.advance(self._chains, self._tuning, PILOT_STEPS)).position
            pilot = pilot.reshape(pilot.shape[0] * PILOT_STEPS, -1)
            scaled = span.scaled(self._shapes(pilot))
            self._error = self._interpolation_error(pilot, scaled)
            wider = span.widened(scaled) if self._error < MISLEADING else None
            if wider is None and (self._error < TOLERANCE or nodes == MOST_NODES):
                return self._error < TOLERANCE
            span, nodes = wider or span, nodes if self._error < TOLERANCE else min(nodes + nodes // 2, MOST_NODES)
        return False

    def _negligible(self, lengthscale: float) -> Floats:
        """For each part of the shape, the size at which it equals the least variance that a site's neighbours leave."""
        least = float(_least_variance(self._exact.on_device.solver, lengthscale))
        return least * np.array([0, 1, 0])

    def sample(self, length: int) -> Traced:
        done = sum(positions.shape[1] for positions, _ in self._parts)
        for record in self._runner.advance(self._chains, self._tuning, length - done):
            self._parts.append((record.position, record.coefficients))
        positions, coefficients = (np.concatenate(arrays, axis=1) for arrays in zip(*self._parts, strict=True))
        job, count = self._job, self._job.plan.dataset.num_sites
        sites = np.sort(job.rng.choice(count, num_sites_checked(count), replace=False))
        site_means = np.asarray(self._stand_in.site_means)[:, self._slots]
        effects = draw_sites(job, self._structure, sites, positions, coefficients, self._weights, site_means)
        kept = np.arange(0, length, -(-length * len(positions) // num_site_draws(len(sites))))
        return Traced(positions, coefficients, effects, kept, effects[:, kept], None, sites)

    def _shapes(self, positions: Floats) -> Floats:
        return shape_of(own_values(FIELD, self._job.scale.parameters(positions)), self._weight_range)

    def _outline(self, tuning: Tuning) -> Floats:
        """Points on the ellipsoid that lies `REACH` sds from the mode."""
        mode, covariance = tuning.proposal.overall
        directions = self._job.rng.standard_normal((500, len(mode)))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return mode + REACH * directions @ np.linalg.cholesky(covariance).T

    def _interpolated(self, span: TableRange, nodes: int) -> LoneFieldRunner:
        job, solver = self._job, self._exact.on_device.solver
        counts = _counts(span, nodes)
        scaled = np.array(list(product(*(np.cos(np.pi * (np.arange(n) + 0.5) / n) for n in counts))))
        shapes, found = span.shape(scaled), []

        def evaluate(shape: Floats) -> Evidence:
            weights = np.zeros(solver.size)
            weights[self._slots] = precisions = 1 / added_variances(shape, self._weights, self._weight_range)
            of_rows, gram = jax.device_get(_evidence(solver, shape[0], weights, self._stand_in.site_means))
            return Evidence(of_rows - np.log(precisions / self._weights).sum(), gram * (1 + shape[1]))

        found.append(evaluate(shapes[0]))
        for start in range(1, len(shapes), 4):
            found.extend(job.threads.map(evaluate, shapes[start : start + 4]))
            job.progress.advance(0)
        series = (_chebyshev(np.array(values), counts) for values in zip(*found, strict=True))
        table = InterpolatedSolver(solver.size, np.float64(len(self._weights)), self._weight_range, span, *series)
        return LoneFieldRunner(replace(self._exact.target, solver=table), self._slots, CHUNK, job)

    def _interpolation_error(self, pilot: Floats, scaled: Floats) -> float:
        """At the draws that lie farthest out and at a few others. An error that is the same everywhere is none."""
        probes = pilot[np.unique([*scaled.argmin(axis=0), *scaled.argmax(axis=0), *range(0, len(pilot), 400)])]
        exact, table = (runner.evaluate(self._tuning.expansion, probes) for runner in (self._exact, self._runner))
        return float(np.ptp(exact.log_density - table.log_density) / 2)


@jax.jit
def _least_variance(solver: MarginalSolver, lengthscale: float) -> Array:
    root = solver.neighbourhoods.precision_root({"sd": 1.0, "lengthscale": lengthscale}, 0.0)
    return jnp.fmax(jnp.nanmax(root.diagonal) ** -2, JITTER)


@jax.jit
def _evidence(solver: MarginalSolver, lengthscale: float, weights: Array, columns: Array) -> Evidence:
    return solver.factor({"sd": 1.0, "lengthscale": lengthscale}, weights, columns)[1]


def _counts(span: TableRange, nodes: int) -> list[int]:
    """Along each axis. The last changes the variance of only some sites, and so needs fewer."""
    return np.where(span.varies, [nodes, nodes, 2 * nodes // 3], 1).tolist()


def _chebyshev(values: Floats, counts: list[int]) -> Floats:
    """The series through values on a grid of Chebyshev nodes."""
    series = dctn(values.reshape(*counts, *values.shape[1:]), axes=(0, 1, 2)) / np.prod(counts)
    series[0] /= 2
    series[:, 0] /= 2
    series[:, :, 0] /= 2
    widths = [(0, max(PADDED_NODES - count, 0) if count > 1 else 0) for count in counts]
    return np.pad(series, widths + [(0, 0)] * (values.ndim - 1))
