"""Which workers are alive. Each says so, again and again, for a short time ahead."""

from sqlalchemy import delete, func, select

from isopleth.storage.database import Database
from isopleth.storage.tables import workers


def announce_worker(database: Database, name: str, seconds: float) -> None:
    with database.transaction() as connection:
        alive = {"alive_until": database.now(plus_seconds=seconds)}
        row = database.insert(workers).values(name=name, **alive)
        connection.execute(row.on_conflict_do_update(index_elements=["name"], set_=alive))


def remove_worker(database: Database, name: str) -> None:
    """Forget this worker, and any that went without a word."""
    with database.transaction() as connection:
        connection.execute(delete(workers).where((workers.c.name == name) | (workers.c.alive_until < database.now())))


def count_workers(database: Database) -> int:
    return database.read(select(func.count()).where(workers.c.alive_until >= database.now()))[0][0]
