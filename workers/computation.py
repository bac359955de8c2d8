"""From a plan to its results. The sampler, and so JAX, is imported inside these functions and nowhere else."""

from collections.abc import Callable

from isopleth.archive import dump_posterior
from isopleth.posterior import Plan
from isopleth.settings import Settings
from isopleth.storage.results import Results

Report = Callable[[float, str], None]


def load_sampler(settings: Settings, threads: int) -> None:
    """Import all that a fit needs, so that an idle worker's first fit does not wait for it, and see that it works."""
    from isopleth.sampling.runtime import configure

    configure(settings.compile_cache, threads)
    import isopleth.checks.cross_validation
    import isopleth.prediction.regions
    import isopleth.sampling.fit  # noqa: F401
    from isopleth.sampling.native import check_call_frame

    check_call_frame()


def warm_up() -> None:
    """Compile ahead of time what most fits need."""
    from isopleth.sampling.fit import prepare

    prepare()


def compute_results(plan: Plan, report: Report) -> Results:
    from isopleth.checks.cross_validation import cross_validate
    from isopleth.prediction.regions import region_summaries
    from isopleth.sampling.fit import fit

    share = 1 / (1 + (plan.sampler.folds or 0))
    posterior = fit(plan, lambda progress, stage: report(share * progress, stage))
    cross_validation = None
    if plan.sampler.folds:
        scores = cross_validate(plan, fit, lambda progress, stage: report(share + (1 - share) * progress, stage))
        cross_validation = scores.model_dump(mode="json")
    report(1, "storing")
    regions = [row._asdict() for row in region_summaries(posterior)]
    return Results(posterior.summary, dump_posterior(posterior), regions, cross_validation)
