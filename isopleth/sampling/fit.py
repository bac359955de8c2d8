"""Fit a plan: choose a sampler and, unless the request sets the number of draws, go on until it has converged."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from isopleth.errors import SamplingError
from isopleth.model.sizes import is_collapsed
from isopleth.posterior import Plan, Posterior, ProgressReport
from isopleth.sampling.arms import was_stuck
from isopleth.sampling.collapsed import CollapsedSampler
from isopleth.sampling.job import Job, Progress, Sampler
from isopleth.sampling.native import NativeLoop
from isopleth.sampling.runtime import RUNTIME
from isopleth.sampling.solvers import dense_cholesky, sparse_cholesky
from isopleth.sampling.summary import LEAST_ESS, Outcome
from isopleth.sampling.tuned import TunedSampler

# Draws a chain, at first and at most. Large fits, whose every draw is dear, start with fewer and are allowed fewer.
FIRST_DRAWS, MOST_DRAWS = 1_000, 16_000
LARGE_SITES, LARGE_FIRST_DRAWS, LARGE_MOST_DRAWS = 2_500, 500, 6_000
NUTS_MOST_DRAWS = 4_000

# With fewer effective draws than this share, tuning again pays better than running on.
RETUNE_BELOW, MOST_RETUNINGS = 0.04, 4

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


def common_loops() -> list[NativeLoop]:
    """The factorisations' loops that most fits of a lone field need."""
    return [*sparse_cholesky.LOOPS, *dense_cholesky.LOOPS]


def _run(job: Job, sampler: Sampler) -> tuple[Outcome, dict[str, str | float]]:
    """Every decision goes by counts of steps, and none by the clock, so a request always gives the same result."""
    plan, is_nuts = job.plan, sampler.details["method"] == "nuts"
    first, most = _draw_limits(job, is_nuts=is_nuts)
    outcome = _start(job, sampler, first)
    if outcome.converged or plan.sampler.draws:
        return outcome, {}
    length, retunings = first, MOST_RETUNINGS * is_nuts
    while not outcome.converged and length < most:
        if retunings < MOST_RETUNINGS and _should_retune(outcome, is_first_run=length == first and not retunings):
            outcome, length, retunings = _start(job, sampler, first), first, retunings + 1
            continue
        # R-hat seldom settles below its limit until the ESS is well above its own.
        wanted = min(round(length * np.clip(1.5 * LEAST_ESS / max(outcome.least_ess, 1), 1.5, 3)), most)
        job.progress.expect(wanted - length)
        outcome, length = _sample(job, sampler, wanted), wanted
    return outcome, {"remedy": "lengthened"}


def _should_retune(outcome: Outcome, *, is_first_run: bool) -> bool:
    """Later runs are too dear to throw away, unless a chain was stuck where tuning can help."""
    positions = np.concatenate(outcome.draws.positions)
    if outcome.least_ess >= RETUNE_BELOW * len(positions) or not (is_first_run or positions.size):
        return False
    return is_first_run or (outcome.least_ess < LEAST_ESS and was_stuck(positions))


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


def _draw_limits(job: Job, *, is_nuts: bool) -> tuple[int, int]:
    plan, model = job.plan, job.model
    if is_nuts:
        return plan.sampler.draws or FIRST_DRAWS, NUTS_MOST_DRAWS
    is_large = model.num_effects > LARGE_SITES or model.is_approximate
    if is_large and not is_collapsed(model):
        return plan.sampler.draws or LARGE_FIRST_DRAWS, LARGE_MOST_DRAWS
    return plan.sampler.draws or FIRST_DRAWS, MOST_DRAWS


def _can_fall_back(job: Job) -> bool:
    """With several terms NUTS takes minutes, and seldom does better."""
    plan, model = job.plan, job.model
    if plan.sampler.method == "nuts" or plan.sampler.draws or model.is_approximate or not model.has_lone_field:
        return False
    most_sites = MOST_POINTS_FOR_NUTS if model.field.spec.kernel else MOST_REGIONS_FOR_NUTS
    return plan.dataset.num_sites <= most_sites and len(plan.dataset.response) <= MOST_ROWS_FOR_NUTS


def _tuned(job: Job) -> Sampler:
    return CollapsedSampler(job) if is_collapsed(job.model) else TunedSampler(job)


def _nuts(job: Job) -> Sampler:
    # Most workers never need NumPyro, which is slow to import.
    from isopleth.sampling.nuts import NutsSampler

    return NutsSampler(job)
