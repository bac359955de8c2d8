"""The evidence on a fit, and comparisons of fits."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.concurrency import run_in_threadpool

from isopleth.checks.comparison import ComparedFit, compare
from isopleth.checks.leave_one_out import leave_one_out
from isopleth.checks.report import check_fit
from isopleth.exports.regions import names_by_id
from isopleth.posterior import Posterior
from isopleth.privacy import shown_checks, shown_warnings
from isopleth.storage.results import read_cross_validation
from schemas.checks import Checks, Comparison, ComparisonParams, CrossValidation
from service.dependencies import CurrentServices, SucceededFit
from service.posteriors import LoadedFit
from service.services import Services

router = APIRouter(prefix="/v1", tags=["checks"])


@router.get("/fits/{fit_id}/checks")
async def get_checks(fit: SucceededFit, services: CurrentServices) -> Checks:
    """Leave-one-out scores, calibration, spatial pattern in the residuals, and any cross-validation.

    The first request for a fit works these out, which can take some seconds.
    """
    return await read_checks(fit, services)


async def read_checks(fit: LoadedFit, services: Services) -> Checks:
    checks: Checks | None = fit.peek(Checks)
    if checks is None:
        stored = await run_in_threadpool(read_cross_validation, services.database, fit.id)
        checks = await services.compute(_check, fit, None if stored is None else CrossValidation.model_validate(stored))
    return shown_checks(checks)


@router.get("/comparisons")
async def compare_fits(services: CurrentServices, options: Annotated[ComparisonParams, Query()]) -> Comparison:
    """Rank fits of the same observations by their leave-one-out log scores."""
    fits = [await services.succeeded_fit(fit_id) for fit_id in options.fit]
    compared = [ComparedFit(fit.id, fit.name, fit.posterior, partial(fit.derived, leave_one_out)) for fit in fits]
    answer = await services.compute(compare, compared)
    answer.warnings = shown_warnings(answer.warnings)
    return answer


def _check(fit: LoadedFit, folds: CrossValidation | None) -> Checks:
    def check(posterior: Posterior) -> Checks:
        checks, names = check_fit(posterior, fit.derived(leave_one_out), folds), names_by_id(posterior.dataset.regions)
        for row in checks.worst_rows or ():
            row.name = names.get(row.region or "")
        return checks

    return fit.derived(check, key=Checks)
