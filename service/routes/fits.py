"""Submitting fits, and following them to their end."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import EventSourceResponse, ServerSentEvent

from isopleth.errors import InvalidInputError
from isopleth.privacy import shown_fit
from isopleth.refit import for_a_refit
from isopleth.storage import fits as store
from isopleth.storage.database import UNAVAILABLE, Record
from schemas.fits import ENDED, FitPage, FitPageParams, FitRead, WaitParams
from schemas.refits import RefitCreate
from schemas.request import FIT_EXAMPLES, FitCreate
from service.callers import current_caller
from service.dependencies import CurrentServices, FitId
from service.errors import ProblemError
from service.openapi import problems
from service.paging import cursor_after, position_of
from service.services import Services
from service.submissions import Submission, refit_of, submit
from service.uploads import FIT_PARTS, REFIT_PARTS, describe_body, read_body

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/fits", tags=["fits"])

_RESULTS = ("summary", "draws", "predictions", "checks", "observations", "report")
_QUEUE_IS_FULL = problems({429: "The queue of the caller's team is full; try again after `Retry-After`."})
_REFIT_EXAMPLES = {"Without space": {"name": "A baseline", "model": {"field": {"type": "iid"}}}}

LastEventId = Annotated[
    str | None, Header(alias="Last-Event-ID", description="The `id` of the last event received, which is a status.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,255}$",
        description="Any text of your own. A request sent again with the same key returns the fit that it first made.",
    ),
]


@router.post(
    "",
    status_code=202,
    openapi_extra=describe_body(FitCreate, FIT_PARTS, FIT_EXAMPLES),
    responses=_QUEUE_IS_FULL,
)
async def create_fit(
    http: Request, response: Response, services: CurrentServices, key: IdempotencyKey = None
) -> FitRead:
    """Validate a request in full and queue it. `Location` is the address at which to wait for the fit."""
    received = await read_body(http, FitCreate, FIT_PARTS, services.settings)

    async def as_sent() -> Submission:
        return Submission(received.request, received.rasters, received.other_parts)

    idempotency = None if key is None else store.Idempotency(key, received.digest)
    return _accepted(await submit(services, idempotency, as_sent), response)


@router.post(
    "/{fit_id}/refits",
    status_code=202,
    openapi_extra=describe_body(RefitCreate, REFIT_PARTS, _REFIT_EXAMPLES),
    responses=_QUEUE_IS_FULL,
)
async def create_refit(
    http: Request, response: Response, fit_id: FitId, services: CurrentServices, key: IdempotencyKey = None
) -> FitRead:
    """Queue a new fit of the same data, with a changed `model` or `sampler`. It may read any column of the upload."""
    fit = await services.fit(fit_id)
    received = await read_body(http, RefitCreate, REFIT_PARTS, services.settings)
    idempotency = None if key is None else store.Idempotency(key, f"{fit.id}/{received.digest}")
    try:
        return _accepted(await submit(services, idempotency, lambda: refit_of(services, fit, received)), response)
    except InvalidInputError as error:
        raise InvalidInputError([for_a_refit(fault) for fault in error.faults]) from None


def _accepted(fit: Record, response: Response) -> FitRead:
    answer = _describe(fit)
    response.headers["Location"] = answer.links["self"]
    return answer


@router.get("")
async def list_fits(services: CurrentServices, page: Annotated[FitPageParams, Query()]) -> FitPage:
    """List fits, newest first. A team's key lists only those of its team."""
    before = position_of(page.cursor)
    found = await services.look_up(store.list_fits, page.status, before, page.limit + 1, current_caller.get().team)
    fits = [_describe(fit) for fit in found[: page.limit]]
    return FitPage(fits=fits, next_cursor=cursor_after(found, page.limit))


@router.get("/{fit_id}")
async def get_fit(http: Request, fit_id: FitId, options: Annotated[WaitParams, Query()]) -> FitRead:
    """Read a fit's status, at once or when it has ended."""
    services: Services = http.app.state.services  # As a dependency, it would add a tenth to the cost of a poll.
    fit = await services.fit(fit_id)
    if options.wait and fit.status not in ENDED:
        with services.watcher.watch(fit_id, every_change=False) as ended, suppress(TimeoutError):
            await asyncio.wait_for(ended.wait(), options.wait)
        fit = await services.fit(fit_id)
    return _describe(fit)


async def _existing_fit(fit_id: FitId, services: CurrentServices) -> Record:
    """A dependency, so that a 404 is sent before the stream begins."""
    return await services.fit(fit_id)


async def _fit_with_news(fit: Annotated[Record, Depends(_existing_fit)], seen: LastEventId = None) -> Record:
    """An `EventSource` connects again whenever a stream ends, until it gets a 204."""
    if fit.status in ENDED and seen == fit.status:
        raise HTTPException(204)
    return fit


@router.get(
    "/{fit_id}/events",
    response_class=EventSourceResponse,
    responses={204: {"description": "The fit has ended, and `Last-Event-ID` shows that the caller knows."}},
)
async def follow_fit(
    fit: Annotated[Record, Depends(_fit_with_news)], services: CurrentServices
) -> AsyncIterator[ServerSentEvent]:
    """Stream the fit as server-sent events: as it is now, and at each change until it ends or is deleted."""
    sent = None
    # A client that connects again learns from the status why the stream broke off.
    with services.watcher.watch(fit.id, every_change=True) as changed, suppress(ProblemError, *UNAVAILABLE):
        while True:
            if tuple(fit) != sent:
                sent = tuple(fit)
                yield ServerSentEvent(data=_describe(fit), id=fit.status)
            if fit.status in ENDED or services.watcher.is_closed:
                return
            await changed.wait()
            changed.clear()
            fit = await services.fit(fit.id)


@router.post("/{fit_id}/cancel")
async def cancel_fit(fit_id: FitId, services: CurrentServices) -> FitRead:
    """Stop a queued or running fit. Cancelling again changes nothing; a fit that has succeeded or failed is a 409."""
    await services.fit(fit_id)
    await run_in_threadpool(store.cancel_fit, services.database, fit_id)
    fit = await services.fit(fit_id)
    if fit.status != "cancelled":
        raise ProblemError(409, "fit_ended", f"The fit has already {fit.status}, so it cannot be cancelled.")
    log.info("fit.cancelled", extra={"fit_id": fit_id})
    return _describe(fit)


@router.delete("/{fit_id}", status_code=204)
async def delete_fit(fit_id: FitId, services: CurrentServices) -> None:
    """Remove a fit with all that it stored, stopping it first if it is running."""
    await services.fit(fit_id)
    await run_in_threadpool(store.delete_fit, services.database, fit_id)
    services.posteriors.discard(fit_id)
    log.info("fit.deleted", extra={"fit_id": fit_id})


def _describe(fit: Record) -> FitRead:
    address = f"/v1/fits/{fit.id}"
    offered = _RESULTS if fit.status == "succeeded" else () if fit.status in ENDED else ("events", "cancel")
    links = {"self": address} | {name: f"{address}/{name}" for name in offered}
    return shown_fit(FitRead(**fit._asdict() | {"team": fit.team or None}, links=links))
