"""The Celery worker: a parent that takes messages, and children that each run one fit at a time."""

import os
import signal
from contextlib import suppress

import psutil
from celery import signals
from celery.utils.log import current_process_index

from isopleth.settings import Settings
from isopleth.storage import presence
from isopleth.storage.database import Database
from workers.broker import TASK_NAME, celery_app
from workers.process import Worker, clear_up_after, threads_for_each


class _Child:
    """What each forked child does. The parent holds one too, but never starts it."""

    worker: Worker

    def __init__(self, settings: Settings, threads: int) -> None:
        self._settings, self._threads = settings, threads
        self._pool_mark = presence.new_mark()

    def start(self, **_: object) -> None:
        # A child takes the index of the one that it replaces, which may have died with a fit in hand.
        database, mark = Database(self._settings.database), f"{self._pool_mark}-{current_process_index()}"
        clear_up_after(database, mark)
        self.worker = Worker(database, self._settings, presence.worker_name(os.getpid(), mark), self._threads)

    def run_next_fit(self) -> None:
        # Set here because Celery installs its own handlers after `start`.
        signal.signal(signal.SIGTERM, self.worker.leave_soon)
        self.worker.run_next()

    def stop(self, **_: object) -> None:
        self.worker.leave()


def run_celery_worker(settings: Settings, concurrency: int) -> int:
    """Run until told to stop, and return the exit code."""
    app = celery_app(settings)
    app.conf.update(
        # The lease brings a lost fit back and counts its attempts, which Celery's redelivery would not.
        task_acks_late=False,
        task_reject_on_worker_lost=False,
        worker_disable_prefetch=True,
        worker_prefetch_multiplier=1,
        # A backstop for a child too stuck to enforce the limit itself.
        task_time_limit=settings.max_job_seconds + 2 * settings.lease_seconds + 60,
        worker_max_tasks_per_child=settings.worker_max_jobs,
        worker_max_memory_per_child=settings.worker_max_memory_mb * 1000,
        worker_enable_remote_control=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=30,
        worker_lost_wait=1,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
    )
    child = _Child(settings, threads_for_each(concurrency, settings))

    @app.task(name=TASK_NAME)
    def run_next_fit() -> None:
        child.run_next_fit()

    signals.worker_process_init.connect(child.start)
    signals.worker_process_shutdown.connect(child.stop)
    signals.worker_shutting_down.connect(_stop_children)
    signals.setup_logging.connect(_keep_our_logs)
    worker = app.Worker(
        concurrency=concurrency, quiet=True, without_gossip=True, without_mingle=True, without_heartbeat=True
    )
    worker.start()
    return worker.exitcode or 0


def _stop_children(**_: object) -> None:
    """Celery would wait for running fits, perhaps an hour. Told to stop, each child hands its fit back instead."""
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            child.terminate()


def _keep_our_logs(**_: object) -> None:
    """Celery leaves logging alone if anything listens for its signal to set it up."""
