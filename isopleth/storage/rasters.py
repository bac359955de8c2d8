"""Rasters in the database, and which fits need them."""

import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection, delete, func, insert, select

from isopleth.errors import IsoplethError, invalid, pointer
from isopleth.limits import Limits
from isopleth.storage.database import Database, Record
from isopleth.storage.paging import Position, newest_first
from isopleth.storage.tables import fit_rasters, fits, raster_chunks, rasters
from schemas.model import ModelSpec

if TYPE_CHECKING:
    from isopleth.rasters.raster import NewRaster


_BYTES = select(func.coalesce(func.sum(rasters.c.bytes), 0))


class NewRasters(NamedTuple):
    """Rasters to store, and the limits that their team's must keep within."""

    by_id: Mapping[str, NewRaster]
    limits: Limits


def new_id() -> str:
    return uuid.uuid4().hex


def bytes_stored(database: Database, team: str) -> int:
    return int(database.read(_BYTES.where(rasters.c.team == team))[0][0])


def add_raster(database: Database, new: NewRaster, team: str, limits: Limits) -> str:
    raster_id = new_id()
    with database.transaction() as connection:
        write_rasters(database, connection, NewRasters({raster_id: new}, limits), team)
    return raster_id


def write_rasters(database: Database, connection: Connection, new_rasters: NewRasters, team: str) -> None:
    by_id, limits = new_rasters
    if not by_id:
        return
    database.take_turns(connection, f"rasters.{team}")
    stored = int(connection.execute(_BYTES.where(rasters.c.team == team)).scalar_one())
    limits.check(
        "max_raster_bytes", stored + sum(new.size for new in by_id.values()), "bytes of rasters, with those stored"
    )
    for raster_id, (name, raster, size) in by_id.items():
        facts = raster.facts.model_dump(mode="json")
        connection.execute(
            insert(rasters).values(
                id=raster_id, team=team, name=name, created_at=database.now(), bytes=size, facts=facts
            )
        )
        for position, content in enumerate(raster.content()):
            connection.execute(
                insert(raster_chunks), {"raster_id": raster_id, "position": position, "content": content}
            )


def keep_for_fit(connection: Connection, fit_id: str, model: ModelSpec) -> None:
    """The lock makes a delete wait for this transaction, and then find that the fit needs the raster."""
    named_at = {pointer("model", "rasters", name): raster_id for name, raster_id in model.rasters.items()}
    if model.disaggregate:
        named_at["/model/disaggregate/population"] = model.disaggregate.population
    if not named_at:
        return
    needed = select(rasters.c.id).where(rasters.c.id.in_(named_at.values())).with_for_update(read=True)
    found = set(connection.execute(needed).scalars())
    for where, raster_id in named_at.items():
        if raster_id not in found:
            raise invalid(where, "The raster has just been deleted.")
    connection.execute(insert(fit_rasters), [{"fit_id": fit_id, "raster_id": raster_id} for raster_id in found])


def read_rasters(database: Database, ids: Collection[str]) -> Sequence[Record]:
    return database.read(select(rasters).where(rasters.c.id.in_(ids)))


def list_rasters(database: Database, before: Position | None, limit: int, team: str | None) -> Sequence[Record]:
    return database.read(newest_first(rasters, rasters.columns, before, limit, team))


def read_content(database: Database, raster_id: str, size: int) -> Iterator[bytes]:
    """A chunk at a time, so that a large raster never stands in memory."""
    position = 0
    while size > 0:
        found = database.read(select(raster_chunks.c.content).filter_by(raster_id=raster_id, position=position))
        if not found:
            raise IsoplethError(f"The raster '{raster_id}' has just been deleted.")
        yield found[0].content
        position, size = position + 1, size - len(found[0].content)


def delete_raster(database: Database, raster_id: str) -> Sequence[Record]:
    """Remove a raster, unless some fits need it: then nothing changes, and their `id` and `team` are returned."""
    with database.transaction() as connection:
        connection.execute(select(rasters.c.id).filter_by(id=raster_id).with_for_update())
        using = select(fits.c.id, fits.c.team).join(fit_rasters).where(fit_rasters.c.raster_id == raster_id)
        needing = connection.execute(using.where(fits.c.status.not_in(["failed", "cancelled"]))).all()
        if not needing:
            connection.execute(delete(rasters).filter_by(id=raster_id))
        return needing
