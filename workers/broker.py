"""The API's side of Celery.

A message is only a call to look at the database, where the queue really is: whoever receives one runs the fit whose
turn it is. So the API's one duty is to keep a message in Redis for each queued fit, and that same duty mends
a message that was lost, a publish that failed and a Redis that was emptied.
"""

import logging
import os
import threading

from celery import Celery
from sqlalchemy.exc import SQLAlchemyError

from isopleth.settings import Settings
from isopleth.storage.database import Database
from isopleth.storage.fits import count_queued
from workers.redis_client import TIMEOUTS, answers, broker_address, redis_client

log = logging.getLogger(__name__)

TASK_NAME = "isopleth.run_next_fit"

_LOOK_SECONDS = 1


def celery_app(settings: Settings) -> Celery:
    # Celery prefers its own variables to anything that it is told, and they may be meant for another application.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    address = broker_address(settings)
    app = Celery("isopleth", broker=address.plain_url, set_as_current=False, fixups=[])
    app.conf.update(
        broker_use_ssl=address.tls or False,
        accept_content=["json"],
        task_serializer="json",
        task_default_queue=settings.queue_name,
        task_ignore_result=True,
    )
    return app


class Broker:
    """Publishes from a thread of its own, so that no request ever waits for Redis."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._queue = database, settings.queue_name
        self._celery = celery_app(settings)
        self._celery.conf.update(broker_transport_options=TIMEOUTS | {"max_retries": 0}, task_publish_retry=False)
        self._redis = redis_client(settings)
        self._woken = threading.Event()
        self._stopping = self._is_refused = False

    def start(self) -> None:
        threading.Thread(target=self._keep_topped_up, daemon=True).start()

    def wake(self) -> None:
        self._woken.set()

    def reachable(self) -> bool:
        """A Redis that is full or read-only still answers a ping, so the last attempt to publish counts too."""
        return answers(self._redis) and not self._is_refused

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()

    def _keep_topped_up(self) -> None:
        while not self._stopping:
            self._woken.clear()
            try:
                self._top_up()
                self._is_refused = False
            except SQLAlchemyError as error:
                log.warning("database.unavailable", extra={"reason": str(error)})
            except Exception as error:  # noqa: BLE001 (without this thread, no fit would ever run again)
                self._is_refused = True
                log.warning("queue.not_published", extra={"reason": f"{type(error).__name__}: {error}"})
            self._woken.wait(_LOOK_SECONDS)

    def _top_up(self) -> None:
        if queued := count_queued(self._database):
            for _ in range(queued - self._redis.llen(self._queue)):
                self._celery.send_task(TASK_NAME)
