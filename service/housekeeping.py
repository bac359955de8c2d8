"""The sweep that every API process runs: it brings back fits whose worker is lost, and removes those past retention."""

import logging
import threading
import time

from sqlalchemy.exc import SQLAlchemyError

from isopleth.settings import Settings
from isopleth.storage.database import Database
from isopleth.storage.fits import delete_old_fits
from isopleth.storage.leases import recover
from service.posteriors import PosteriorCache
from workers.queue import Queue

log = logging.getLogger(__name__)

_SLOW_CHORES_SECONDS = 5


class Housekeeper:
    def __init__(self, database: Database, settings: Settings, queue: Queue, posteriors: PosteriorCache) -> None:
        self._database, self._settings, self._queue, self._posteriors = database, settings, queue, posteriors
        self._stopping = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        interval = min(1, self._settings.lease_seconds / 4)
        sweep_from = tidy_from = 0.0
        while not self._stopping.wait(interval):
            began = time.monotonic()
            try:
                self._database.ping()
                was_away = time.monotonic() - began > self._settings.lease_seconds / 2
                if not was_away and began >= sweep_from:
                    self._sweep()
                if began >= tidy_from:
                    self._tidy()
                    tidy_from = began + min(_SLOW_CHORES_SECONDS, self._settings.lease_seconds)
            except SQLAlchemyError as error:
                log.warning("database.unavailable", extra={"reason": str(error)})
                was_away = True
            if was_away:
                # No worker could renew its lease meanwhile, so each gets a whole lease in which to do so.
                sweep_from = time.monotonic() + self._settings.lease_seconds

    def _sweep(self) -> None:
        for fit_id in recover(self._database):
            log.warning("fit.recovered", extra={"fit_id": fit_id})
            self._queue.wake()

    def _tidy(self) -> None:
        self._posteriors.trim()
        if self._settings.retention_days is not None:
            for fit_id in delete_old_fits(self._database, days=self._settings.retention_days):
                self._posteriors.discard(fit_id)
                log.info("fit.expired", extra={"fit_id": fit_id})
