"""Fits as workers see them. A running fit is leased, and only the lease's token can change it."""

import uuid
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, Select, func, select, update

from isopleth.storage.database import Database
from isopleth.storage.endings import end_fit
from isopleth.storage.results import Results, write_results
from isopleth.storage.tables import fits, team_turns
from schemas.fits import Failure

MAX_ATTEMPTS = 3

_WORKER_LOST = Failure(
    code="worker_lost",
    detail=f"The worker died or stopped answering in each of {MAX_ATTEMPTS} attempts at this fit. "
    "The usual cause is too little memory: ask for fewer draws or chains, or give the workers more.",
)


@dataclass(frozen=True)
class Lease:
    fit_id: str
    token: str
    attempt: int

    @property
    def held(self) -> ColumnElement[bool]:
        """Selects the fit unless it has since been cancelled, deleted or given to another worker."""
        return (fits.c.id == self.fit_id) & (fits.c.lease_token == self.token)


def _next_in_line() -> Select[str, str]:
    """The oldest queued fit of the team with the fewest running; of such teams, the one that has waited longest."""
    running = fits.alias("running")
    busy = select(func.count()).where(running.c.team == fits.c.team, running.c.status == "running")
    last_turn = select(team_turns.c.taken_at).where(team_turns.c.team == fits.c.team)
    order = busy.scalar_subquery(), last_turn.scalar_subquery().nulls_first(), fits.c.created_at, fits.c.id
    return select(fits.c.id, fits.c.team).filter_by(status="queued").order_by(*order).limit(1)


def claim_next(database: Database, worker: str, seconds: float) -> Lease | None:
    """Lease the fit whose turn it is, if any is queued."""
    if not database.read(select(fits.c.id).filter_by(status="queued").limit(1)):
        return None  # An idle worker takes no write lock.
    token = uuid.uuid4().hex
    with database.transaction() as connection:
        # Workers that chose at the same moment would all choose the same team.
        database.take_turns(connection, "claim")
        fit = connection.execute(_next_in_line().with_for_update(skip_locked=True)).first()
        if fit is None:
            return None
        claim = (
            update(fits)
            .filter_by(id=fit.id)
            .values(status="running", stage="starting", attempt=fits.c.attempt + 1, started_at=database.now())
            .values(worker=worker, lease_token=token, lease_expires_at=database.now(plus_seconds=seconds))
        )
        attempt = connection.execute(claim.returning(fits.c.attempt)).scalar_one()
        taken = {"taken_at": database.now()}
        turn = database.insert(team_turns).values(team=fit.team, **taken)
        connection.execute(turn.on_conflict_do_update(index_elements=["team"], set_=taken))
    return Lease(fit.id, token, attempt)


def renew(database: Database, lease: Lease, seconds: float, *, progress: float, stage: str) -> bool:
    """Extend the lease and record progress; false if the lease is no longer held."""
    with database.transaction() as connection:
        values = {"progress": progress, "stage": stage, "lease_expires_at": database.now(plus_seconds=seconds)}
        return connection.execute(update(fits).where(lease.held).values(values)).rowcount > 0


def succeed(database: Database, lease: Lease, results: Results) -> bool:
    """Store the results and end the fit in one transaction; false, with nothing stored, if the lease is not held."""
    summary = results.summary
    columns = {
        "progress": 1,
        "converged": summary.diagnostics.converged,
        "warnings": [warning.model_dump() for warning in summary.warnings],
    }
    with database.transaction() as connection:
        if held := end_fit(database, connection, lease.held, "succeeded", None, **columns):
            write_results(connection, lease.fit_id, results)
        return held


def fail(database: Database, lease: Lease, error: Failure) -> bool:
    with database.transaction() as connection:
        return end_fit(database, connection, lease.held, "failed", error)


def hand_back(database: Database, worker: str) -> list[str]:
    """Queue a stopping worker's fit again, as if this attempt had not been made."""
    with database.transaction() as connection:
        its_own = (fits.c.status == "running") & (fits.c.worker == worker)
        return _requeue(connection, its_own, attempt=fits.c.attempt - 1)


def recover(database: Database, *, dead_worker: str | None = None) -> list[str]:
    """Queue again, or fail after their last attempt, the fits whose lease has run out.

    Given the name or mark of a worker that is known to be dead, do so with its fit instead, without waiting.
    """
    expired = fits.c.lease_expires_at < database.now()
    lost = expired if dead_worker is None else fits.c.worker.endswith(dead_worker, autoescape=True)
    candidates = select(fits.c.id, fits.c.attempt).where(fits.c.status == "running", lost)
    if not database.read(candidates):
        return []
    with database.transaction() as connection:
        # A locked row is one whose results are being stored.
        abandoned = connection.execute(candidates.with_for_update(skip_locked=True)).all()
        for fit in abandoned:
            if fit.attempt < MAX_ATTEMPTS:
                _requeue(connection, fits.c.id == fit.id)
            else:
                end_fit(database, connection, fits.c.id == fit.id, "failed", _WORKER_LOST)
    return [fit.id for fit in abandoned]


def _requeue(connection: Connection, which: ColumnElement[bool], **columns: object) -> list[str]:
    queued = update(fits).where(which).values(status="queued", stage="queued", progress=0, started_at=None, **columns)
    queued = queued.values(worker=None, lease_token=None, lease_expires_at=None)
    return list(connection.scalars(queued.returning(fits.c.id)))
