"""Fit a plan: choose a sampler and, unless the request sets the number of draws, go on until it has converged."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from isopleth.errors import SamplingError
from isopleth.model.sizes import is_collapsed
from isopleth.model.terms.disaggregated import DisaggregatedProcess
from isopleth.posterior import Plan, Posterior, ProgressReport
from isopleth.sampling.cells import SumOverCells
from isopleth.sampling.collapsed.sampler import CollapsedSampler
from isopleth.sampling.job import Job, Progress, Sampler
from isopleth.sampling.runtime import RUNTIME
from isopleth.sampling.summary import Outcome
from isopleth.sampling.target import LatentGaussian
from isopleth.sampling.tuned import TunedSampler
from schemas.verdicts import LEAST_ESS

# Draws a chain: at first as many as take about half a second, within these bounds; and at most, fewer if they are dear.
FIRST_WORK, FEWEST_FIRST_DRAWS, MOST_FIRST_DRAWS = 1e9, 500, 1_000
MOST_DRAWS, DEAR_WORK, MOST_DEAR_DRAWS = 16_000, 3e7, 6_000
NUTS_MOST_DRAWS = 4_000

# With fewer effective draws than this share, tuning again pays better than running on. After one tuning, the second.
RETUNE_BELOW, RETUNE_AGAIN_BELOW, MOST_RETUNINGS = 0.03, 0.006, 3

# A run goes on while one stay makes up more than this share of a parameter's variance.
MOST_SWAY = 0.1

# Beyond these sizes NUTS would take hours.
MOST_POINTS_FOR_NUTS, MOST_REGIONS_FOR_NUTS, MOST_ROWS_FOR_NUTS = 150, 3_500, 20_000


def fit(plan: Plan, report: ProgressReport) -> Posterior:
    """``report`` gets the share done and the stage between chunks; it may raise to stop the fit."""
    started, compilations = time.perf_counter(), RUNTIME.compilations
    with ThreadPoolExecutor(RUNTIME.threads, thread_name_prefix="chain") as threads:
        job = Job(plan, threads, Progress(report))
        job.progress.begin("preparing")
        sampler = _nuts(job) if plan.sampler.method == "nuts" else _tuned(job)
        outcome, remedy = _run(job, sampler)
        details = sampler.details | remedy
        if not outcome.converged and _can_fall_back(job):
            sampler = _nuts(job)
            second = _run(job, sampler)[0]
            if second.converged or second.least_ess > outcome.least_ess:
                outcome, details = second, sampler.details | {"remedy": "nuts"}
        if not all(np.isfinite(values).all() for values in (outcome.draws.coefficients, outcome.draws.effects)):
            raise SamplingError("The draws overflowed: check the units of the data and of the priors.")
        details |= {"compiled": RUNTIME.compilations > compilations, "seconds": time.perf_counter() - started}
        return outcome.posterior(details)


def _run(job: Job, sampler: Sampler) -> tuple[Outcome, dict[str, str | float]]:
    """Every decision goes by counts of steps, and none by the clock, so a request always gives the same result."""
    plan, is_nuts = job.plan, sampler.details["method"] == "nuts"
    first, most = _draw_limits(job, sampler)
    outcome = _start(job, sampler, first)
    if _is_done(outcome) or plan.sampler.draws:
        return outcome, {}
    length, retunings = first, MOST_RETUNINGS * is_nuts
    while not _is_done(outcome) and length < most:
        # A long run is too dear to throw away, and gets a better proposal anyway as it goes on.
        if retunings < MOST_RETUNINGS and length <= 3 * first and _should_retune(outcome, is_retuned=retunings > 0):
            outcome, length, retunings = _start(job, sampler, first), first, retunings + 1
            continue
        # R-hat seldom settles below its limit until the ESS is well above its own.
        wanted = min(round(length * np.clip(1.4 * LEAST_ESS / max(outcome.least_ess, 1), 1.25, 3)), most)
        job.progress.expect(wanted - length)
        outcome, length = _sample(job, sampler, wanted), wanted
    return outcome, {"remedy": "lengthened"}


def _is_done(outcome: Outcome) -> bool:
    """R-hat and the ESS go by ranks, so they overlook one long stay far out in a tail. That would inflate an sd."""
    if not outcome.converged:
        return False
    points, stays = np.unique(np.concatenate(outcome.draws.positions), axis=0, return_counts=True)
    squares = stays[:, None] * (points - np.average(points, axis=0, weights=stays)) ** 2
    return bool((squares.max(axis=0) <= MOST_SWAY * squares.sum(axis=0)).all())


def _should_retune(outcome: Outcome, *, is_retuned: bool) -> bool:
    positions = np.concatenate(outcome.draws.positions)
    return outcome.least_ess < (RETUNE_AGAIN_BELOW if is_retuned else RETUNE_BELOW) * len(positions)


def _start(job: Job, sampler: Sampler, length: int) -> Outcome:
    job.progress.expect(sampler.warmup_steps + length)
    job.progress.begin("warming up")
    sampler.warm_up()
    return _sample(job, sampler, length)


def _sample(job: Job, sampler: Sampler, length: int) -> Outcome:
    job.progress.begin("sampling")
    draws = sampler.sample(length)
    job.progress.begin("diagnosing")
    return Outcome(job, draws)


def _draw_limits(job: Job, sampler: Sampler) -> tuple[int, int]:
    affordable = int(np.clip(round(FIRST_WORK / sampler.step_work, -2), FEWEST_FIRST_DRAWS, MOST_FIRST_DRAWS))
    most = MOST_DEAR_DRAWS if sampler.step_work > DEAR_WORK else MOST_DRAWS
    return job.plan.sampler.draws or affordable, NUTS_MOST_DRAWS if sampler.details["method"] == "nuts" else most


def _can_fall_back(job: Job) -> bool:
    """With several terms NUTS takes minutes, and seldom does better."""
    plan, model = job.plan, job.model
    if plan.sampler.method == "nuts" or plan.sampler.draws or model.is_approximate or not model.has_lone_field:
        return False
    most_sites = MOST_POINTS_FOR_NUTS if model.field.spec.kernel else MOST_REGIONS_FOR_NUTS
    return plan.dataset.num_sites <= most_sites and len(plan.dataset.response) <= MOST_ROWS_FOR_NUTS


def _tuned(job: Job) -> Sampler:
    if is_collapsed(job.model):
        return CollapsedSampler(job)
    field = job.model.field
    return TunedSampler(
        job, SumOverCells(job, field) if isinstance(field, DisaggregatedProcess) else LatentGaussian(job)
    )


def _nuts(job: Job) -> Sampler:
    # Most workers never need NumPyro, which is slow to import.
    from isopleth.sampling.nuts import NutsSampler

    return NutsSampler(job)
