"""A process that runs fits one at a time, whether the local pool or Celery started it."""

import logging
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NoReturn

from sqlalchemy.exc import SQLAlchemyError

from isopleth.settings import Settings
from isopleth.storage import leases, presence
from isopleth.storage.database import Database
from workers import memory
from workers.computation import load_sampler, warm_up
from workers.job import run_job

log = logging.getLogger(__name__)

_LEAVING_SECONDS = 5


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_workers() -> int:
    """As many as leave each fit a core for each of its usual four chains."""
    return max(1, available_cores() // 4)


def threads_for_each(workers: int, settings: Settings) -> int:
    return settings.worker_threads or max(1, available_cores() // workers)


def clear_up_after(database: Database, dead_worker: str) -> None:
    """Free a dead worker's fit now. If the database is away, the lease runs out instead."""
    with suppress(SQLAlchemyError):
        for fit_id in leases.recover(database, dead_worker=dead_worker):
            log.warning("fit.recovered", extra={"fit_id": fit_id})
        presence.remove_worker(database, dead_worker)


class Worker:
    """Make one before the process has other threads: on Linux, only later ones inherit the lower priority."""

    def __init__(self, database: Database, settings: Settings, name: str, threads: int) -> None:
        os.nice(settings.worker_niceness)
        memory.share_heaps(threads)
        self._database, self._settings, self._name = database, settings, name
        self._taking_work = threading.Lock()
        self._has_claimed = False
        self._sampler_thread = ThreadPoolExecutor(1, "sampler")
        self._sampler_thread.submit(self._load_sampler, threads)
        threading.Thread(target=self._announce, daemon=True).start()

    def run_next(self) -> bool:
        """Run the fit that has waited longest, and say whether there was one."""
        try:
            with self._taking_work:
                lease = leases.claim_next(self._database, self._name, self._settings.lease_seconds)
            self._has_claimed |= lease is not None
            if lease is not None:
                if not run_job(self._database, self._settings, lease, self._sampler_thread):
                    self.leave()
                memory.give_back()
        except SQLAlchemyError as error:
            log.warning("database.unavailable", extra={"reason": str(error)})
            return False
        return lease is not None

    def leave_soon(self, *_: object) -> None:
        """A signal handler. The thread that it interrupts may be in a transaction, so another does the leaving."""
        threading.Thread(target=self.leave).start()

    def leave(self) -> NoReturn:
        """Hand back any running fit and end the process, which is the only way to stop compiled code."""
        threading.Timer(_LEAVING_SECONDS, os._exit, [1]).start()
        self._taking_work.acquire()  # Never released: nothing is claimed or announced after this.
        with suppress(SQLAlchemyError):
            for fit_id in leases.hand_back(self._database, self._name):
                log.info("fit.handed_back", extra={"fit_id": fit_id})
            presence.remove_worker(self._database, self._name)
        os._exit(0)

    def _load_sampler(self, threads: int) -> None:
        try:
            load_sampler(self._settings, threads)
            if not self._has_claimed:  # A fit that is already waiting may need none of it.
                warm_up()
                memory.give_back()
        except Exception:  # Nobody waits on this call, so its error would otherwise go unseen.
            log.exception("worker.sampler_missing")
        else:
            log.info("worker.ready", extra={"worker": self._name, "threads": threads})

    def _announce(self) -> None:
        seconds = self._settings.lease_seconds
        while True:
            try:
                with self._taking_work:
                    presence.announce_worker(self._database, self._name, seconds)
                time.sleep(seconds / 3)
            except SQLAlchemyError:
                time.sleep(min(1, seconds / 3))
