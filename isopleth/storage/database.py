"""Connections, and the few places where SQLite and Postgres differ."""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Engine,
    Executable,
    Row,
    Table,
    create_engine,
    event,
    exc,
    func,
    literal,
    make_url,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

from isopleth.errors import IsoplethError
from isopleth.storage.tables import UtcDateTime

# The types of a row's columns depend on its statement.
Record = Row[*tuple[Any, ...]]

# The database is down, restarting, failing over or overloaded: trying again later may work.
UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)

POSTGRES_OPTIONS = {
    "connect_timeout": 3,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
    "client_encoding": "UTF8",
    # A pooler such as PgBouncer may run each transaction on another connection, which lacks what this one prepared.
    "prepare_threshold": None,
}
# The first with RETURNING.
_OLDEST_SQLITE = (3, 35)
_SQLITE_BUSY_SECONDS = 20


class Database:
    """One process's way to the database. Nothing connects until it is first used."""

    def __init__(self, url: str) -> None:
        self.url = make_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            self._reader, self._writer = _sqlite_engine(url), _sqlite_engine(url)
            # A deferred transaction that reads and then writes fails at once if another has written meanwhile.
            event.listen(self._writer, "begin", lambda connection: connection.exec_driver_sql("BEGIN IMMEDIATE"))
        else:
            self._reader = _postgres_engine(url, isolation_level="AUTOCOMMIT")
            self._writer = _postgres_engine(url, pool_pre_ping=True)
            event.listen(self._writer, "begin", _limit_idle_transaction)

    def read(self, statement: Executable, parameters: Mapping[str, object] | None = None) -> Sequence[Record]:
        """The rows of one statement, in a single round trip."""
        try:
            return self._read(statement, parameters)
        except exc.DBAPIError as error:
            if not error.connection_invalidated:
                raise
            # The pooled connection was from before a restart.
            return self._read(statement, parameters)

    def _read(self, statement: Executable, parameters: Mapping[str, object] | None) -> Sequence[Record]:
        with self._reader.connect() as connection:
            return connection.execute(statement, parameters).all()

    def ping(self) -> None:
        self.read(select(1))

    def require_support(self) -> None:
        """Refuse a database that would answer a ping and then fail on real work."""
        if self.is_sqlite:
            if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
                found, needed = (".".join(map(str, parts)) for parts in (sqlite3.sqlite_version_info, _OLDEST_SQLITE))
                raise IsoplethError(
                    f"This Python has SQLite {found}, and {needed} or later is needed. "
                    "Use a Python with a newer one, or set ISOPLETH_DATABASE_URL to a Postgres database."
                )
        elif (encoding := self.read(select(func.current_setting("server_encoding")))[0][0]) != "UTF8":
            raise IsoplethError(
                f"The database's encoding is {encoding}, and UTF8 is needed for names in any language. "
                "Make one with `createdb --encoding UTF8 --template template0`; pg_dump can copy any fits into it."
            )

    def transaction(self) -> AbstractContextManager[Connection]:
        return self._writer.begin()

    def take_turns(self, connection: Connection, purpose: str) -> None:
        """Wait for other transactions with this purpose to end. SQLite's writers always take turns."""
        if not self.is_sqlite:
            connection.execute(select(func.pg_advisory_xact_lock(func.hashtext(f"isopleth.{purpose}"))))

    def now(self, *, plus_seconds: float = 0) -> ColumnElement[datetime]:
        """The time by the database's clock, so that hosts whose clocks differ agree on leases."""
        shift = timedelta(seconds=plus_seconds)
        if self.is_sqlite:
            return literal(datetime.now(UTC) + shift, UtcDateTime)
        return func.clock_timestamp() + shift

    def insert(self, table: Table) -> sqlite.Insert | postgresql.Insert:
        """An INSERT that can take an ON CONFLICT clause."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()


def _sqlite_engine(url: str) -> Engine:
    options = {"timeout": _SQLITE_BUSY_SECONDS, "isolation_level": None}
    engine = create_engine(url, connect_args=options, max_overflow=-1, hide_parameters=True)
    event.listen(engine, "connect", _configure_sqlite)
    return engine


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.execute("PRAGMA foreign_keys=ON")
    # The log would otherwise stay as large as the largest posterior ever stored.
    connection.execute("PRAGMA journal_size_limit=64000000")


def _postgres_engine(url: str, **options: object) -> Engine:
    return create_engine(url, connect_args=POSTGRES_OPTIONS, pool_timeout=10, hide_parameters=True, **options)


def _limit_idle_transaction(connection: Connection) -> None:
    # A process that freezes inside a transaction would otherwise keep its fit's row locked.
    connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '20s'")
