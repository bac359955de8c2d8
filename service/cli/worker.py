"""Run a Celery worker, on ISOPLETH_DATABASE_URL and ISOPLETH_BROKER_URL."""

import argparse

from isopleth.errors import IsoplethError
from service.cli.startup import at_least, starting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--concurrency", type=at_least(1), help="fits that run at once (default: one for every four cores)"
    )


def run(arguments: argparse.Namespace) -> int:
    with starting() as settings:
        if not (settings.database_url and settings.broker_url):
            raise IsoplethError(
                "A worker needs ISOPLETH_DATABASE_URL and ISOPLETH_BROKER_URL. "
                "Without them, `isopleth serve` runs workers of its own."
            )
        from workers.celery_worker import run_celery_worker
        from workers.process import default_workers

        return run_celery_worker(settings, arguments.concurrency or default_workers())
