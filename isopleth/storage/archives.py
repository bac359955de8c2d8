"""A fit's plan, posterior or upload, in chunks, since one database value holds a gigabyte at most."""

from typing import Literal

from sqlalchemy import Connection, delete, insert, select

from isopleth.storage.database import Database
from isopleth.storage.tables import archive_chunks

CHUNK_BYTES = 8 * 2**20

Kind = Literal["plan", "posterior", "upload"]


def write_archive(connection: Connection, fit_id: str, kind: Kind, content: bytes) -> None:
    for position, start in enumerate(range(0, len(content), CHUNK_BYTES)):
        chunk = {"fit_id": fit_id, "kind": kind, "position": position, "content": content[start : start + CHUNK_BYTES]}
        connection.execute(insert(archive_chunks), chunk)


def read_archive(database: Database, fit_id: str, kind: Kind) -> bytes | None:
    """All of it, or None if it has been removed: one statement cannot see half of a delete."""
    chunks = select(archive_chunks.c.content).filter_by(fit_id=fit_id, kind=kind).order_by(archive_chunks.c.position)
    return b"".join(chunk.content for chunk in database.read(chunks)) or None


def remove_archive(connection: Connection, fit_id: str, kind: Kind) -> None:
    connection.execute(delete(archive_chunks).filter_by(fit_id=fit_id, kind=kind))
