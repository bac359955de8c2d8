"""One small query on Postgres, run on the event loop, which costs less than a thread and a pooled connection."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import cast

import psycopg
from psycopg.rows import namedtuple_row
from sqlalchemy import ClauseElement
from sqlalchemy.dialects import postgresql

from isopleth.storage.database import POSTGRES_OPTIONS, Database, Record

_PATIENCE_SECONDS = 1


class QuickRead:
    """It never fails and never waits long. When it has no answer, the caller reads in the ordinary way."""

    def __init__(self, database: Database, statement: ClauseElement) -> None:
        dialect = postgresql.psycopg.dialect()
        self._options = {**dialect.create_connect_args(database.url)[1], **POSTGRES_OPTIONS}
        self._sql = str(statement.compile(dialect=dialect))
        self._connection: psycopg.AsyncConnection[object] | None = None
        self._connecting: asyncio.Task[None] | None = None

    async def rows(self, **parameters: object) -> Sequence[Record] | None:
        if self._connection is None:
            if self._connecting is None or self._connecting.done():
                self._connecting = asyncio.create_task(self._connect())
            return None
        # Left to finish and not cancelled, since cancelling a query waits on the server too.
        reading = asyncio.create_task(self._read(self._connection, parameters))
        await asyncio.wait([reading], timeout=_PATIENCE_SECONDS)
        return reading.result() if reading.done() else None

    async def _connect(self) -> None:
        with suppress(psycopg.Error):
            connection = await psycopg.AsyncConnection.connect(
                autocommit=True, row_factory=namedtuple_row, **self._options
            )
            await connection.execute("SET TIME ZONE 'UTC'")
            self._connection = connection

    async def _read(
        self, connection: psycopg.AsyncConnection[object], parameters: dict[str, object]
    ) -> Sequence[Record] | None:
        try:
            cursor = await connection.execute(self._sql, parameters)
            # SQLAlchemy's rows are named tuples too.
            return cast(Sequence[Record], await cursor.fetchall())
        except psycopg.Error:
            if self._connection is connection:
                self._connection = None
            await connection.close()
            return None
