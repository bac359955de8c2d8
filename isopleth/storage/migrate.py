"""Brings a database to the newest schema."""

import sqlite3
from contextlib import closing
from pathlib import Path

from alembic import command
from alembic.config import Config
from filelock import FileLock

from isopleth.storage.database import Database


def migrations_dir() -> Path:
    """Beside this file in a wheel, and at the top of a checkout."""
    installed = Path(__file__).with_name("migrations")
    return installed if installed.is_dir() else Path(__file__).parents[2] / "alembic"


def migrate(database: Database, revision: str = "head") -> None:
    """Upgrade in one transaction. Processes that do so at once take turns."""
    database.require_support()
    if database.is_sqlite:
        _prepare_file(Path(str(database.url.database)))
    config = Config()
    config.set_main_option("script_location", str(migrations_dir()).replace("%", "%%"))
    with database.transaction() as connection:
        database.take_turns(connection, "migrate")
        config.attributes["connection"] = connection
        command.upgrade(config, revision)


def _prepare_file(path: Path) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Changing the journal mode does not wait for another process's lock, so it needs one of its own.
    with FileLock(f"{path}.lock"), closing(sqlite3.connect(path)) as connection:
        if connection.execute("PRAGMA journal_mode").fetchone() != ("wal",):
            connection.execute("PRAGMA auto_vacuum=FULL")  # Deleting a fit gives its space back.
            connection.execute("PRAGMA journal_mode=WAL")
