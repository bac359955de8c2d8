"""Fits as the API sees them: added, read, listed, cancelled and deleted."""

import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import Executable, bindparam, delete, func, insert, select

from isopleth.archive import dump_plan
from isopleth.errors import LimitExceededError, invalid
from isopleth.posterior import Plan
from isopleth.storage.archives import write_archive
from isopleth.storage.database import Database, Record
from isopleth.storage.endings import end_fit
from isopleth.storage.paging import Position, newest_first
from isopleth.storage.rasters import NewRasters, keep_for_fit, write_rasters
from isopleth.storage.tables import NO_TEAM, fits
from schemas.fits import FitRead, Status

_PUBLIC = [fits.c[name] for name in FitRead.model_fields if name != "links"]

# Built once, because polling runs them more often than everything else together.
READ_FIT = select(*_PUBLIC).where(fits.c.id == bindparam("id"))
_READ_PROGRESS = select(fits.c.id, fits.c.status, fits.c.progress, fits.c.stage, fits.c.attempt).where(
    fits.c.id.in_(bindparam("ids", expanding=True))
)
_COUNT_QUEUED = select(func.count()).where(fits.c.status == "queued")


@dataclass(frozen=True)
class Idempotency:
    """A client's key, and a digest of the request that it came with."""

    key: str
    digest: str

    def stored_key(self, team: str) -> str:
        """Each team has keys of its own. No key holds a line break, so none can pass for another team's."""
        return self.key if team == NO_TEAM else f"{team}\n{self.key}"


def admit(database: Database, team: str, idempotency: Idempotency | None, max_queue_length: int) -> Record | None:
    """The fit that the team's idempotency key has already made; else None, if its queue has room for a new one."""
    return _admit(database.read, team, idempotency, max_queue_length)


def add_fit(
    database: Database,
    plan: Plan,
    *,
    team: str,
    name: str | None,
    idempotency: Idempotency | None,
    max_queue_length: int,
    new_rasters: NewRasters | None = None,
    kept_upload: bytes | None = None,
) -> Record:
    """Queue a fit with any rasters that came with it, or return the one that its idempotency key has already made."""
    archive = dump_plan(plan)
    with database.transaction() as connection:
        database.take_turns(connection, "submit")
        if earlier := _admit(lambda query: connection.execute(query).all(), team, idempotency, max_queue_length):
            return earlier
        queued = insert(fits).values(
            id=uuid.uuid4().hex,
            team=team,
            name=name,
            status="queued",
            stage="queued",
            progress=0,
            attempt=0,
            created_at=database.now(),
            warnings=[warning.model_dump() for warning in plan.warnings],
            idempotency_key=idempotency and idempotency.stored_key(team),
            request_digest=idempotency and idempotency.digest,
        )
        fit = connection.execute(queued.returning(*_PUBLIC)).one()
        write_archive(connection, fit.id, "plan", archive)
        if kept_upload is not None:
            write_archive(connection, fit.id, "upload", kept_upload)
        if new_rasters is not None:
            write_rasters(database, connection, new_rasters, team)
        keep_for_fit(connection, fit.id, plan.model)
    return fit


def _admit(
    read: Callable[[Executable], Sequence[Record]], team: str, idempotency: Idempotency | None, max_queue_length: int
) -> Record | None:
    # The count comes first: a twin that fills the queue between the two reads is then found by its key.
    queued = read(_COUNT_QUEUED.where(fits.c.team == team))[0][0]
    if idempotency is not None:
        same_key = fits.c.idempotency_key == idempotency.stored_key(team)
        for earlier in read(select(*_PUBLIC, fits.c.request_digest).where(same_key)):
            if earlier.request_digest != idempotency.digest:
                raise invalid("/Idempotency-Key", "This Idempotency-Key was already used for a different request.")
            return earlier
    if queued >= max_queue_length:
        queue = "The queue" if team == NO_TEAM else "Your team's queue"
        raise LimitExceededError("max_queue_length", max_queue_length, f"{queue} already holds {queued:,} fits")
    return None


def count_queued(database: Database) -> int:
    return database.read(_COUNT_QUEUED)[0][0]


def read_fit(database: Database, fit_id: str) -> Record | None:
    return next(iter(database.read(READ_FIT, {"id": fit_id})), None)


def read_progress(database: Database, fit_ids: Collection[str]) -> dict[str, Record]:
    """What changes as these fits run, for those that still exist."""
    return {row.id: row for row in database.read(_READ_PROGRESS, {"ids": list(fit_ids)})}


def list_fits(
    database: Database, status: Status | None, before: Position | None, limit: int, team: str | None
) -> Sequence[Record]:
    page = newest_first(fits, _PUBLIC, before, limit, team)
    return database.read(page if status is None else page.where(fits.c.status == status))


def cancel_fit(database: Database, fit_id: str) -> None:
    """End the fit now if it has not ended. Its worker stops on finding its lease gone."""
    unfinished = (fits.c.id == fit_id) & fits.c.status.in_(["queued", "running"])
    with database.transaction() as connection:
        end_fit(database, connection, unfinished, "cancelled")


def delete_fit(database: Database, fit_id: str) -> bool:
    """Remove the fit and all that it stored, and say whether it was there."""
    with database.transaction() as connection:
        return connection.execute(delete(fits).filter_by(id=fit_id)).rowcount > 0


def delete_old_fits(database: Database, *, days: float) -> list[str]:
    """Remove fits that ended more than `days` ago: a few a call, so that other writers are not kept waiting."""
    old = database.read(
        select(fits.c.id).where(fits.c.finished_at < database.now(plus_seconds=-days * 86_400)).limit(20)
    )
    return [fit.id for fit in old if delete_fit(database, fit.id)]
