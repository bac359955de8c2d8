"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from isopleth.settings import Settings
from service.access import AccessMiddleware
from service.documents import DETAILS_HEADER, WARNINGS_HEADER
from service.errors import handle_errors
from service.head import HeadMiddleware
from service.openapi import complete
from service.request_log import RequestLogMiddleware
from service.routes import ROUTERS
from service.services import Services

_DESCRIPTION = """Bayesian spatial inference over HTTP. Submit observations and a model to `POST /v1/fits`, wait for the
fit to succeed, and then ask it for summaries, predictions and maps. Every error is an RFC 9457 document."""


def create_app(settings: Settings, *, local_workers: int | None = None) -> FastAPI:
    """The API over a migrated database. Without a broker it runs `local_workers` workers, or a number by the cores."""
    services = Services(settings, local_workers)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        services.start()
        yield
        services.stop()

    app = FastAPIOffline(
        title="isopleth",
        version=version("isopleth"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        static_url="/static/docs",
        swagger_ui_oauth2_redirect_url="/static/oauth2-redirect",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.services = services
    for router in ROUTERS:
        app.include_router(router)
    handle_errors(app)
    generate = app.openapi
    app.openapi = cache(lambda: complete(generate()))  # type: ignore[method-assign]  # FastAPI's own way to extend it.

    # From the inside out: a refusal gets CORS headers, and everything gets a log line.
    app.add_middleware(AccessMiddleware, settings, lambda fit_id, query: services.signer.accepts(fit_id, query))
    app.add_middleware(HeadMiddleware)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["Authorization", "Content-Encoding", "Idempotency-Key", "Last-Event-ID", "X-Request-ID"],
            expose_headers=[
                "Content-Disposition",
                "Location",
                "Retry-After",
                "X-Request-ID",
                WARNINGS_HEADER,
                DETAILS_HEADER,
            ],
        )
    app.add_middleware(RequestLogMiddleware, services.metrics)
    return app
