"""For load balancers and monitoring."""

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from isopleth.storage.database import UNAVAILABLE
from isopleth.storage.presence import count_workers
from schemas.health import Health, Readiness
from service.dependencies import CurrentServices

router = APIRouter(tags=["operation"])


@router.get("/healthz")
async def get_health(request: Request) -> Health:
    """Answers as long as the API process is alive, whatever the state of the database."""
    return Health(status="ok", version=request.app.version)


@router.get("/readyz", responses={503: {"model": Readiness, "description": "The database or the broker is away."}})
async def get_readiness(response: Response, services: CurrentServices) -> Readiness:
    """Whether the database and the broker can be reached, and whether any worker is alive."""
    try:
        database, workers = True, await services.look_up(count_workers)
    except UNAVAILABLE:
        database, workers = False, 0
    broker = await run_in_threadpool(services.queue.reachable)
    ready = database and broker is not False
    if not ready:
        response.status_code = 503
        response.headers["Retry-After"] = "2"
    return Readiness(ready=ready, database=database, broker=broker, workers_alive=workers > 0, workers=workers)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(services: CurrentServices) -> Response:
    """Queue depth, job and request times and failures, in Prometheus's text format."""
    return Response(services.metrics.render(), media_type=CONTENT_TYPE_PLAIN_0_0_4)
