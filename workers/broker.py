"""The API's side of Celery.

A message is only a call to look at the database, where the queue really is: whoever receives one runs the fit that
has waited longest. So the API's one duty is to keep a message in Redis for each queued fit, and that same duty mends
a message that was lost, a publish that failed and a Redis that was emptied.
"""

import logging
import threading

from celery import Celery
from kombu.exceptions import KombuError
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry
from sqlalchemy.exc import SQLAlchemyError

from isopleth.settings import Settings
from isopleth.storage.database import Database
from isopleth.storage.fits import count_queued

log = logging.getLogger(__name__)

TASK_NAME = "isopleth.run_next_fit"

_TIMEOUTS = {"socket_timeout": 1, "socket_connect_timeout": 1}
_LOOK_SECONDS = 1


def celery_app(settings: Settings) -> Celery:
    app = Celery("isopleth", broker=settings.broker_url, set_as_current=False)
    app.conf.update(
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
        self._celery.conf.update(broker_transport_options=_TIMEOUTS | {"max_retries": 0}, task_publish_retry=False)
        self._redis = Redis.from_url(str(settings.broker_url), retry=Retry(NoBackoff(), 1), **_TIMEOUTS)
        self._woken = threading.Event()
        self._stopping = False

    def start(self) -> None:
        threading.Thread(target=self._keep_topped_up, daemon=True).start()

    def wake(self) -> None:
        self._woken.set()

    def reachable(self) -> bool:
        try:
            return bool(self._redis.ping())
        except RedisError:
            return False

    def stop(self) -> None:
        self._stopping = True
        self._woken.set()

    def _keep_topped_up(self) -> None:
        while not self._stopping:
            self._woken.clear()
            try:
                self._top_up()
            except (KombuError, RedisError, OSError, SQLAlchemyError) as error:
                log.warning("queue.not_published", extra={"reason": str(error)})
            self._woken.wait(_LOOK_SECONDS)

    def _top_up(self) -> None:
        if queued := count_queued(self._database):
            for _ in range(queued - self._redis.llen(self._queue)):
                self._celery.send_task(TASK_NAME)
