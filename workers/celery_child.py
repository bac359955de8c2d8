"""What each child of a Celery worker does.

Where children are spawned and not forked, as on macOS, each imports this module anew. So it finds its orders in the
Celery application, which is the one thing that Celery passes on.
"""

import os
import signal
from dataclasses import dataclass

from celery import current_app, shared_task, signals
from celery.utils.log import current_process_index

from isopleth.logs import configure_logs
from isopleth.settings import Settings
from isopleth.storage import presence
from isopleth.storage.database import Database
from workers.broker import TASK_NAME
from workers.process import Worker, clear_up_after
from workers.redis_client import answers, redis_client

ORDERS = "isopleth_orders"


@dataclass(frozen=True)
class Orders:
    settings: Settings
    threads: int
    pool_mark: str


_worker: Worker


@signals.worker_process_init.connect
def _start(**_: object) -> None:
    global _worker
    orders: Orders = current_app.conf[ORDERS]
    settings = orders.settings
    configure_logs(settings.log_level)
    # A child takes the index of the one that it replaces, which may have died with a fit in hand.
    database, mark = Database(settings.database), f"{orders.pool_mark}-{current_process_index()}"
    clear_up_after(database, mark)
    name, redis = presence.worker_name(os.getpid(), mark), redis_client(settings)
    _worker = Worker(database, settings, name, orders.threads, broker_answers=lambda: answers(redis))


@shared_task(name=TASK_NAME)
def run_next_fit() -> None:
    # Set here because Celery installs its own handlers after `_start`.
    signal.signal(signal.SIGTERM, _worker.leave_soon)
    _worker.run_next()


@signals.worker_process_shutdown.connect
def _stop(**_: object) -> None:
    _worker.leave()


@signals.setup_logging.connect
def _keep_our_logs(**_: object) -> None:
    """Celery leaves logging alone if anything listens for its signal to set it up."""
