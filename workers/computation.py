"""From a plan to its results. The sampler, and so JAX, is imported inside these functions and nowhere else."""

from collections.abc import Callable
from dataclasses import replace

from isopleth.archive import dump_posterior
from isopleth.posterior import Plan, ProgressReport
from isopleth.settings import Settings
from isopleth.storage.results import Results


def load_sampler(settings: Settings, threads: int) -> None:
    """Import all that a fit needs, so that an idle worker's first fit does not wait for it, and see that it works."""
    from isopleth.sampling.runtime import configure

    configure(settings.compile_cache, threads)
    import jax

    import isopleth.checks.cross_validation
    import isopleth.prediction.regions
    import isopleth.sampling.fit  # noqa: F401

    # JAX starts its compiler when it is first asked for something.
    jax.jit(jax.grad(jax.numpy.exp))(0.0)


def load_loops(is_idle: Callable[[], bool]) -> bool:
    """Compile the sampler's loops, or read them from the cache, until a fit is waiting; and say whether all are."""
    from isopleth.sampling.runtime import every_loop

    return all(is_idle() and loop.native for loop in every_loop())


def compute_results(plan: Plan, report: ProgressReport) -> Results:
    from isopleth.checks.cross_validation import cross_validate, validate_forecasts
    from isopleth.prediction.regions import region_summaries
    from isopleth.sampling.fit import fit

    folds, forecasts = plan.sampler.folds or 0, int(bool(plan.sampler.forecast_steps))

    def report_from(done: int, num_fits: int) -> ProgressReport:
        return lambda progress, stage: report((done + num_fits * progress) / (1 + folds + forecasts), stage)

    posterior, cross_validation = fit(plan, report_from(0, 1)), None
    if folds:
        cross_validation = cross_validate(plan, fit, report_from(1, folds)).model_dump(mode="json")
    if forecasts:
        posterior = replace(posterior, forecast_validation=validate_forecasts(plan, fit, report_from(1 + folds, 1)))
    report(1, "storing")
    regions = [row._asdict() for row in region_summaries(posterior)]
    return Results(posterior.summary, dump_posterior(posterior), regions, cross_validation)
