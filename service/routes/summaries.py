"""A fit's estimates, with the verdicts on it."""

import logging
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.concurrency import run_in_threadpool

from isopleth.checks.verdicts import NOT_CHECKED, convergence, with_verdicts
from isopleth.privacy import shown_summary
from isopleth.storage.database import UNAVAILABLE
from isopleth.storage.results import read_summary, replace_summary
from schemas.summary import Summary, SummaryParams
from service.dependencies import CurrentServices, FitId
from service.errors import fit_not_found
from service.routes.checks import read_checks

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/fits", tags=["fits"])


@router.get("/{fit_id}/summary", tags=["results"])
async def get_summary(fit_id: FitId, services: CurrentServices, options: Annotated[SummaryParams, Query()]) -> Summary:
    """The posterior of the parameters and coefficients, the verdicts, and the model with its defaults filled in.

    The first request for a fit works out its checks, which can take some seconds.
    """
    await services.require_success(fit_id)
    stored = await services.look_up(read_summary, fit_id)
    if stored is None:
        raise fit_not_found(fit_id)
    summary = Summary.model_validate(stored)
    if summary.verdicts or not options.checks:
        return shown_summary(with_verdicts(summary, summary.verdicts or [convergence(summary)]))
    fit = await services.succeeded_fit(fit_id)
    try:
        checks = await read_checks(fit, services)
    except Exception:  # Whatever stops the checks, the estimates can still be given.
        log.exception("fit.checks_crashed", extra={"fit_id": fit_id})
        return shown_summary(with_verdicts(summary, [convergence(summary), NOT_CHECKED]))
    # Once they are stored, no process has to load the draws again for a summary.
    judged = stored | checks.model_dump(mode="json", include={"verdicts"})
    with suppress(*UNAVAILABLE):
        await run_in_threadpool(replace_summary, services.database, fit_id, judged)
    return shown_summary(with_verdicts(summary, checks.verdicts))
