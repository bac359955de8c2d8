"""Whether a worker would hear of a new fit. One that would not is of no use, however alive its process is."""

import logging
import time
from collections.abc import Callable

from isopleth.storage.database import Database
from isopleth.storage.fits import count_queued

log = logging.getLogger(__name__)

# The API calls workers once a second, so a shorter silence means nothing.
_LEAST_PATIENCE_SECONDS = 3


class Hearing:
    """A broker that answers is not proof enough: the worker may be listening to another queue, or to nothing.

    So a worker is also deaf if it sits idle for longer than its patience while fits are waiting.
    """

    def __init__(self, database: Database, broker_answers: Callable[[], bool], patience_seconds: float) -> None:
        self._database, self._broker_answers = database, broker_answers
        self._patience = max(patience_seconds, _LEAST_PATIENCE_SECONDS)
        self._ignoring_since: float | None = None
        self._fault: str | None = None

    def heard(self) -> None:
        """The worker was called, and has looked for a fit."""
        self._ignoring_since = None

    def is_sound(self, *, is_idle: bool) -> bool:
        now = time.monotonic()
        since = (self._ignoring_since or now) if is_idle and count_queued(self._database) else None
        self._ignoring_since, fault = since, None
        if not self._broker_answers():
            fault = "Redis does not answer."
        elif since is not None and now - since >= self._patience:
            fault = "Fits are waiting, and no call has come. Is an API running, with this BROKER_URL and QUEUE_NAME?"
        if fault and fault != self._fault:
            log.warning("worker.deaf", extra={"reason": fault})
        self._fault = fault
        return fault is None
