"""Runs the application under uvicorn."""

import gc
import logging
import signal
import socket
import sys
import threading
from collections.abc import Callable

import uvicorn
from fastapi import FastAPI

from isopleth.settings import Settings
from isopleth.storage.migrate import migrate
from service.app import create_app

log = logging.getLogger(__name__)

OnReady = Callable[[str], object]


def run_server(
    settings: Settings, listener: socket.socket, workers: int | None, on_ready: OnReady | None = None
) -> None:
    """Serve until a signal comes. `on_ready` is called with the address, in a thread, once requests are answered."""
    app = create_app(settings, local_workers=workers)
    migrate(app.state.services.database)
    # A poll waits this long for the interpreter each time that a thread is parsing an upload; the default is 5 ms.
    sys.setswitchinterval(0.0005)
    # A full collection would otherwise walk every imported module, while requests wait.
    gc.freeze()
    # Uvicorn raises the signal again once it has shut down, and being asked to stop is no failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    _Server(app, on_ready).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI, on_ready: OnReady | None) -> None:
        options = uvicorn.Config(
            app, ws="none", log_config=None, access_log=False, timeout_graceful_shutdown=3, timeout_keep_alive=75
        )
        super().__init__(options)
        self._services, self._on_ready = app.state.services, on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started and sockets:
            host, port = sockets[0].getsockname()[:2]
            url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
            log.info("service.listening", extra={"url": url})
            if self._on_ready is not None:
                threading.Thread(target=self._on_ready, args=(url,), daemon=True).start()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # Clients that wait get the fit as it stands, rather than a broken connection.
        self._services.watcher.close()
        await super().shutdown(sockets)
