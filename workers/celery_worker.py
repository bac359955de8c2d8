"""The Celery worker: a parent that takes messages, and children that each run one fit at a time."""

from contextlib import suppress

import psutil
from celery import signals

from isopleth.settings import Settings
from isopleth.storage import presence
from workers import celery_child
from workers.broker import celery_app
from workers.process import threads_for_each

# After a failover or a dropped route, a connection stays open and silent. Kombu gives up on a wait for messages that
# is overdue by the health check's interval, and on any other command at the timeout.
_TRANSPORT = {
    "socket_timeout": 3,
    "socket_connect_timeout": 3,
    "socket_keepalive": True,
    "health_check_interval": 2,
    # An acknowledgement that fails to reach Redis keeps its place among the unfinished messages, and the worker never
    # takes another. None need be sent, since the API replaces any message that is lost.
    "ack_emulation": False,
}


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
        broker_transport_options=_TRANSPORT,
        include=[celery_child.__name__],
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
    )
    orders = celery_child.Orders(settings, threads_for_each(concurrency, settings), presence.new_mark())
    app.conf[celery_child.ORDERS] = orders
    signals.worker_shutting_down.connect(_stop_children)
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
