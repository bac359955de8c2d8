"""Run a Celery worker, on ISOPLETH_DATABASE_URL and ISOPLETH_BROKER_URL."""

import argparse
import socket
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from isopleth.errors import IsoplethError
from service.cli.commands import at_least
from service.cli.startup import starting

if TYPE_CHECKING:
    from isopleth.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--concurrency", type=at_least(1), help="fits that run at once (default: one for every four cores)"
    )
    parser.add_argument(
        "--check", action="store_true", help="start nothing; fail unless a worker on this host can take fits"
    )


def run(arguments: argparse.Namespace) -> int:
    with starting() as settings:
        if not (settings.database_url and settings.broker_url):
            raise IsoplethError(
                "A worker needs ISOPLETH_DATABASE_URL and ISOPLETH_BROKER_URL. "
                "Without them, `isopleth serve` runs workers of its own."
            )
        if arguments.check:
            return _check(settings)
        from isopleth.storage.database import UNAVAILABLE, Database
        from workers.celery_worker import run_celery_worker
        from workers.process import default_workers

        # A worker waits for a database that is away. No connection is left open for its children to inherit.
        with closing(Database(settings.database)) as database, suppress(*UNAVAILABLE):
            database.require_support()
        return run_celery_worker(settings, arguments.concurrency or default_workers())


def _check(settings: Settings) -> int:
    from redis import RedisError

    from isopleth.storage.database import Database
    from isopleth.storage.presence import count_workers
    from workers.redis_client import redis_client

    try:
        redis_client(settings).ping()
    except RedisError as error:
        raise IsoplethError(f"Redis cannot be used from this host: {error}") from None
    if not count_workers(Database(settings.database), socket.gethostname()):
        raise IsoplethError(
            "No worker on this host can take fits. If one is running, look in its log for worker.cannot_work or "
            "worker.deaf."
        )
    return 0
