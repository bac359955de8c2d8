"""The one way in which a fit ends, and the totals that it leaves for monitoring."""

import math
from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, func, select, update

from isopleth.storage.archives import remove_archive
from isopleth.storage.database import Database, Record
from isopleth.storage.tables import fits, job_totals
from schemas.fits import Failure, Status

DURATION_BUCKETS = (0.5, 1, 2, 5, 15, 60, 300, 900, 3_600, math.inf)


def end_fit(
    database: Database,
    connection: Connection,
    which: ColumnElement[bool],
    status: Status,
    error: Failure | None = None,
    **columns: object,
) -> bool:
    """End the one fit that `which` selects, and say whether there was one.

    The condition is part of the UPDATE, so of a worker, a sweeper and a client that race to end a fit, one wins.
    """
    ending = update(fits).where(which).returning(fits.c.id, fits.c.started_at, fits.c.finished_at)
    ending = ending.values(status=status, stage=status, error=error and error.model_dump(), **columns)
    fit = connection.execute(ending.values(finished_at=database.now(), lease_token=None, lease_expires_at=None)).first()
    if fit is None:
        return False
    remove_archive(connection, fit.id, "plan")
    seconds = (fit.finished_at - fit.started_at).total_seconds() if fit.started_at else 0
    bucket = next(limit for limit in DURATION_BUCKETS if seconds <= limit)
    first = database.insert(job_totals).values(
        outcome=error.code if error else status, up_to_seconds=bucket, jobs=1, seconds=seconds
    )
    more = {"jobs": job_totals.c.jobs + 1, "seconds": job_totals.c.seconds + seconds}
    connection.execute(first.on_conflict_do_update(index_elements=list(job_totals.primary_key), set_=more))
    return True


def read_totals(database: Database) -> Sequence[Record]:
    return database.read(select(job_totals))


def count_by_status(database: Database) -> Sequence[Record]:
    """Each `status` in use, with its number of `fits` and the time at which the `oldest` was submitted."""
    columns = fits.c.status, func.count().label("fits"), func.min(fits.c.created_at).label("oldest")
    return database.read(select(*columns).group_by(fits.c.status))
