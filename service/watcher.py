"""One loop that follows every fit on which a client is waiting, with one query for them all."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable, Collection, Iterator, Mapping
from contextlib import contextmanager

from sqlalchemy.exc import SQLAlchemyError

from isopleth.storage.database import Record
from schemas.fits import ENDED

_INTERVAL_SECONDS = 0.02
# However many fits are watched, looking takes no more than this share of the time.
_MAX_SHARE = 0.05


class Watcher:
    def __init__(self, read_progress: Callable[[Collection[str]], Awaitable[Mapping[str, Record]]]) -> None:
        self._read_progress = read_progress
        # For each fit, its listeners, and whether each wants every change or only the end.
        self._listeners: dict[str, dict[asyncio.Event, bool]] = {}
        self._seen: dict[str, Record] = {}
        self._task: asyncio.Task[None] | None = None
        self.is_closed = False

    @contextmanager
    def watch(self, fit_id: str, *, every_change: bool) -> Iterator[asyncio.Event]:
        """An event that is set when the fit ends or is deleted, when the database fails, and when the server stops."""
        event = asyncio.Event()
        if self.is_closed:
            event.set()
        self._listeners.setdefault(fit_id, {})[event] = every_change
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._follow(), context=contextvars.Context())
        try:
            yield event
        finally:
            del self._listeners[fit_id][event]
            if not self._listeners[fit_id]:
                del self._listeners[fit_id]

    def close(self) -> None:
        self.is_closed = True
        for listeners in self._listeners.values():
            for event in listeners:
                event.set()

    async def _follow(self) -> None:
        clock = asyncio.get_running_loop().time
        while self._listeners:
            began, fit_ids = clock(), list(self._listeners)
            try:
                latest = dict(await self._read_progress(fit_ids))
            except SQLAlchemyError:
                latest = {}  # Each listener then reads for itself, and meets the error.
            for fit_id in fit_ids:
                fit = latest.get(fit_id)
                for event, every_change in self._listeners.get(fit_id, {}).items():
                    if fit is None or fit.status in ENDED or (every_change and fit != self._seen.get(fit_id)):
                        event.set()
            self._seen = latest
            await asyncio.sleep(min(max(_INTERVAL_SECONDS, (clock() - began) / _MAX_SHARE), 0.25))
