"""A process that runs fits one at a time, whether the local pool or Celery started it."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import NoReturn

from sqlalchemy.exc import SQLAlchemyError

from isopleth.compile_cache import remove_temporary_caches
from isopleth.settings import Settings
from isopleth.storage import leases, presence
from isopleth.storage.database import Database
from workers import memory
from workers.computation import load_loops, load_sampler
from workers.hearing import Hearing
from workers.job import run_job

log = logging.getLogger(__name__)

_LEAVING_SECONDS = 5
# A process that cannot work makes way for another after this long, in case the cause has passed.
_RETRY_SECONDS = 60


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

    def __init__(
        self,
        database: Database,
        settings: Settings,
        name: str,
        threads: int,
        broker_answers: Callable[[], bool] = lambda: True,
    ) -> None:
        os.nice(settings.worker_niceness)
        memory.share_heaps(threads)
        self._database, self._settings, self._name = database, settings, name
        self._hearing = Hearing(database, broker_answers, settings.lease_seconds)
        self._taking_work = threading.Lock()
        self._is_leaving = False
        self._sampler_loaded = threading.Event()
        self._is_idle = True
        self._sampler_thread = ThreadPoolExecutor(1, "sampler")
        self._lacks_loops = settings.compile_ahead
        self._sampler_thread.submit(self._load_sampler, threads)
        threading.Thread(target=self._announce, daemon=True).start()

    def run_next(self) -> bool:
        """Run the fit whose turn it is, and say whether there was one."""
        try:
            with self._unless_leaving():
                lease = leases.claim_next(self._database, self._name, self._settings.lease_seconds)
            self._hearing.heard()
            if lease is not None:
                self._is_idle = False
                if not run_job(self._database, self._settings, lease, self._sampler_thread):
                    self.leave()
                memory.give_back()
        except SQLAlchemyError as error:
            log.warning("database.unavailable", extra={"reason": str(error)})
            return False
        finally:
            was_idle, self._is_idle = self._is_idle, True
            if self._lacks_loops and not was_idle:
                self._sampler_thread.submit(self._load_loops)
        return lease is not None

    def leave_soon(self, *_: object) -> None:
        """A signal handler. The thread that it interrupts may be in a transaction, so another does the leaving."""
        threading.Thread(target=self.leave).start()

    def leave(self, *, after_seconds: float = 0) -> NoReturn:
        """Hand back any running fit now, and end the process, which is the only way to stop compiled code."""
        threading.Timer(after_seconds + _LEAVING_SECONDS, os._exit, [1]).start()
        with self._taking_work, suppress(SQLAlchemyError):
            self._is_leaving = True
            for fit_id in leases.hand_back(self._database, self._name):
                log.info("fit.handed_back", extra={"fit_id": fit_id})
            presence.remove_worker(self._database, self._name)
        time.sleep(after_seconds)
        remove_temporary_caches()
        os._exit(0)

    @contextmanager
    def _unless_leaving(self) -> Iterator[None]:
        """Once the worker has begun to leave, this blocks for good, so that it claims and announces nothing more."""
        with self._taking_work:
            if not self._is_leaving:
                yield
                return
        threading.Event().wait()

    def _load_sampler(self, threads: int) -> None:
        try:
            load_sampler(self._settings, threads)
        except Exception as error:  # Nobody waits on this call, so its error would otherwise go unseen.
            log.exception("worker.cannot_work", extra={"worker": self._name, "reason": str(error)})
            self.leave(after_seconds=_RETRY_SECONDS)
        self._sampler_loaded.set()
        log.info("worker.ready", extra={"worker": self._name, "threads": threads})
        self._load_loops()

    def _load_loops(self) -> None:
        try:
            if self._lacks_loops and load_loops(lambda: self._is_idle):
                self._lacks_loops = False
                log.info("compile_ahead.done")
        except Exception as error:  # A fit that needs the loop will fail, and say why.
            log.exception("compile_ahead.failed", extra={"reason": str(error)})

    def _announce(self) -> None:
        """A worker counts as alive only while it can both work and hear."""
        seconds = self._settings.lease_seconds
        self._sampler_loaded.wait()
        while True:
            is_sound = False
            with suppress(SQLAlchemyError):
                hears = self._hearing.is_sound(is_idle=self._is_idle)
                with self._unless_leaving():
                    if hears:
                        presence.announce_worker(self._database, self._name, seconds)
                    else:
                        presence.remove_worker(self._database, self._name)
                is_sound = hears
            time.sleep(seconds / 3 if is_sound else min(1, seconds / 3))
