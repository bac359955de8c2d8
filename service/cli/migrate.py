"""Bring the database to the newest schema."""

import argparse
from pathlib import Path

from service.cli.startup import starting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data-dir", type=Path, help="where the SQLite file is, unless ISOPLETH_DATABASE_URL is set")


def run(arguments: argparse.Namespace) -> int:
    with starting(data_dir=arguments.data_dir) as settings:
        from isopleth.storage.database import Database
        from isopleth.storage.migrate import migrate

        migrate(Database(settings.database))
    print("The database has the newest schema.")
    return 0
