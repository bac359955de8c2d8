"""How the API tells workers of a fit: through Redis if there is a broker, and otherwise through its own pool."""

from typing import Protocol

from isopleth.settings import Settings
from isopleth.storage.database import Database
from workers.pool import LocalPool
from workers.process import default_workers


class Queue(Protocol):
    def start(self) -> None: ...

    def wake(self) -> None:
        """Say that a fit is waiting. This neither blocks nor fails."""

    def reachable(self) -> bool | None:
        """Whether the broker takes messages; None if there is none."""

    def stop(self) -> None: ...


def open_queue(database: Database, settings: Settings, local_workers: int | None) -> Queue:
    if settings.broker_url is None:
        return LocalPool(database, settings, default_workers() if local_workers is None else local_workers)
    from workers.broker import Broker  # Celery is slow to import.

    return Broker(database, settings)
