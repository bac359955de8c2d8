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
    import isopleth.checks.cross_validation
    import isopleth.prediction.regions
    import isopleth.sampling.fit  # noqa: F401
    from isopleth.sampling.native import check_call_frame

    check_call_frame()


def load_loops(is_idle: Callable[[], bool]) -> None:
    """Read compiled loops from the cache, for as long as no fit is waiting."""
    from isopleth.sampling.fit import common_loops

    for loop in common_loops():
        if is_idle():
            loop.register()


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
