"""Around every request: its ID, its log line, its timing, and a problem document if it fails unexpectedly."""

import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from isopleth.logs import request_id
from service.errors import answer_to
from service.metrics import Metrics

log = logging.getLogger(__name__)

_USABLE_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
# A browser must not run users' text as a page, nor let a foreign page frame the dashboard and steer clicks into it.
_FENCES = ((b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"SAMEORIGIN"))


class RequestLogMiddleware:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 0
        offered = dict(scope["headers"]).get(b"x-request-id", b"")
        identifier = offered.decode() if _USABLE_ID.fullmatch(offered) else secrets.token_hex(8)
        context = request_id.set(identifier)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", identifier.encode()), *_FENCES]
            await send(message)

        try:
            await self._app(scope, receive, send_marked)
        except Exception as error:  # The last resort: every error is logged, and answered in the one format.
            if status:
                raise
            await answer_to(error)(scope, receive, send_marked)
        finally:
            self._record(scope, status, time.perf_counter() - began)
            request_id.reset(context)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # The route's template, never the address: a query can hold a signature, and paths are without number.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in ("GET", "HEAD", "POST", "DELETE") else "other"
        self._metrics.observe_request(method, route, status, seconds)
        fit_id = scope.get("path_params", {}).get("fit_id")
        facts = {"method": method, "route": route, "status": status, "seconds": round(seconds, 4)}
        log.info("request.answered", extra=facts | {"fit_id": fit_id and fit_id[:64]})
