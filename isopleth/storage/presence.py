"""Which workers are alive. Each says so, again and again, for a short time ahead."""

import socket
import uuid

from sqlalchemy import delete, func, select

from isopleth.storage.database import Database
from isopleth.storage.tables import workers


def new_mark() -> str:
    return uuid.uuid4().hex[:12]


def worker_name(pid: int, mark: str) -> str:
    """Host and process for people, and a mark that no other live worker has, since containers reuse both."""
    return f"{socket.gethostname()}:{pid}:{mark}"


def announce_worker(database: Database, name: str, seconds: float) -> None:
    with database.transaction() as connection:
        alive = {"alive_until": database.now(plus_seconds=seconds)}
        row = database.insert(workers).values(name=name, **alive)
        connection.execute(row.on_conflict_do_update(index_elements=["name"], set_=alive))


def remove_worker(database: Database, name: str) -> None:
    """Forget the worker with this name or mark, and any that went without a word."""
    gone = workers.c.name.endswith(name, autoescape=True) | (workers.c.alive_until < database.now())
    with database.transaction() as connection:
        connection.execute(delete(workers).where(gone))


def count_workers(database: Database, host: str | None = None) -> int:
    alive = select(func.count()).where(workers.c.alive_until >= database.now())
    if host is not None:
        alive = alive.where(workers.c.name.startswith(f"{host}:", autoescape=True))
    return database.read(alive)[0][0]
