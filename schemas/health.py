"""Whether the service is alive, and whether it can do its work."""

from typing import Literal

from schemas.base import Answer


class Health(Answer):
    """The API process is answering."""

    status: Literal["ok"]
    """Always `ok`."""
    version: str
    """The release of isopleth."""


class Readiness(Answer):
    """The state of what the API depends on."""

    ready: bool
    """Whether the database, and the broker if there is one, can be reached."""
    database: bool
    """Whether the database answers."""
    broker: bool | None
    """Whether Redis answers and takes messages; null where the service runs its own workers."""
    workers_alive: bool
    """Whether any worker is alive. Without one, fits are accepted and wait."""
    workers: int
    """How many worker processes are alive, able to sample, and within reach of the queue."""
