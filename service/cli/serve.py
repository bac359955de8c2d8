"""Run the API, with its own workers unless ISOPLETH_BROKER_URL is set."""

import argparse
from collections.abc import Callable
from pathlib import Path

from isopleth.errors import IsoplethError
from service.cli.commands import at_least
from service.cli.startup import starting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument("--port", type=at_least(0), default=8000, help="0 takes any free port (default: %(default)s)")
    parser.add_argument("--data-dir", type=Path, help="for SQLite and compiled samplers (default: ./isopleth-data)")
    parser.add_argument("--workers", type=at_least(0), help="fits that run at once (default: one for every four cores)")
    parser.add_argument(
        "--allow-no-keys", action="store_true", default=None, help="listen beyond this machine though no keys are set"
    )


def run(arguments: argparse.Namespace, on_ready: Callable[[str], object] | None = None) -> int:
    with starting(data_dir=arguments.data_dir, allow_no_keys=arguments.allow_no_keys) as settings:
        if settings.broker_url and not settings.database_url:
            raise IsoplethError("ISOPLETH_BROKER_URL needs ISOPLETH_DATABASE_URL too: the workers share that database.")
        from service.listening import listen

        with listen(settings, arguments.host, arguments.port) as listener:
            from service.server import run_server

            run_server(settings, listener, arguments.workers, on_ready)
    return 0
