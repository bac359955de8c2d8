"""Answers HEAD wherever GET is answered, as RFC 9110 requires. FastAPI does not."""

from anyio import CancelScope
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class HeadMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            return await self._app(scope, receive, send)
        # A copy, because the server reads the method from its own scope when it frames the answer.
        as_get, answering = {**scope, "method": "GET"}, CancelScope()

        async def send_head(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})
            elif message.get("more_body"):
                answering.cancel()  # Nobody will read the rest of a stream.

        try:
            with answering:
                await self._app(as_get, receive, send_head)
        finally:
            scope.update(as_get, method="HEAD")  # The log names the route that was found.
        return None
