"""From a validated request to a queued fit: the way that new fits and refits share."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from fastapi.concurrency import run_in_threadpool

from isopleth.inputs.fit_request import prepare_fit
from isopleth.posterior import Posterior
from isopleth.refit import as_a_refit, data_as_used, stated_options
from isopleth.storage import fits as store
from isopleth.storage.database import Record
from isopleth.storage.rasters import NewRasters
from isopleth.storage.uploads import KeptUpload, pack_upload, read_upload
from schemas.geojson import Json
from schemas.refits import RefitCreate
from schemas.request import FitCreate
from service.callers import current_caller
from service.services import Services
from service.uploads import FIT_PARTS, Received, validate, validate_parts

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Submission:
    """A request, its new rasters by covariate, and where its data came from: an upload's parts, or else a posterior."""

    request: FitCreate
    rasters: Mapping[str, bytes]
    source: Mapping[str, bytes] | Posterior


async def submit(
    services: Services, idempotency: store.Idempotency | None, make: Callable[[], Awaitable[Submission]]
) -> Record:
    """``make`` is not called for a request that was seen before, or if the queue is full."""
    limits, room, team = services.settings, services.settings.max_queue_length, current_caller.get().owner
    if earlier := await services.look_up(store.admit, team, idempotency, room):
        return earlier
    submission = await make()
    request, source = submission.request, submission.source
    model, rasters, new = await services.prepare(services.rasters.of_request, request.model, submission.rasters)
    population = await services.prepare(services.rasters.population_of, model)
    plan = await services.prepare(prepare_fit, request.model_copy(update={"model": model}), limits, rasters, population)
    upload = None
    if isinstance(source, Posterior):
        plan = as_a_refit(plan, source)
    else:
        options = {"model": model, "sampler": request.sampler}
        settled = {key: value.model_dump(mode="json", exclude_none=True) for key, value in options.items()}
        upload = await services.prepare(pack_upload, KeptUpload(source, settled), limits.max_kept_bytes)
    fit = await run_in_threadpool(
        store.add_fit,
        services.database,
        plan,
        team=team,
        name=request.name,
        idempotency=idempotency,
        max_queue_length=room,
        new_rasters=NewRasters(new, limits),
        kept_upload=upload,
    )
    services.queue.wake()
    log.info("fit.accepted", extra={"fit_id": fit.id, "team": team or None})
    return fit


async def refit_of(services: Services, fit: Record, received: Received[RefitCreate]) -> Submission:
    changes = received.request

    def changed(earlier: dict[str, Json]) -> dict[str, Json]:
        model = changes.changed_model(earlier["model"])
        if "rasters" in model and "rasters" not in changes.model:
            # A raster that comes as a file takes the place of any that had its name.
            model["rasters"] = {name: one for name, one in model["rasters"].items() if name not in received.rasters}
        sampler = changes.changed_sampler(earlier["sampler"])
        return {"name": changes.name or fit.name, "model": model, "sampler": sampler}

    if kept := await services.prepare(read_upload, services.database, fit.id):
        request = await services.prepare(
            validate_parts, FitCreate, kept.parts, FIT_PARTS, services.settings, changed(kept.settled)
        )
        return Submission(request, received.rasters, kept.parts)
    posterior = (await services.succeeded_fit(fit.id)).posterior

    def rebuild() -> FitCreate:
        options = changed(stated_options(posterior))
        model = validate(FitCreate, options | {"observations": []}).model
        model = model.model_copy(update={"rasters": model.rasters | dict.fromkeys(received.rasters, "")})
        return validate(FitCreate, options | data_as_used(posterior, model))

    return Submission(await services.prepare(rebuild), received.rasters, posterior)
