from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import text, update

from isopleth.errors import InvalidInputError, LimitExceededError
from isopleth.storage import fits, leases, tables
from isopleth.storage.archives import CHUNK_BYTES, read_archive
from isopleth.storage.endings import read_totals
from isopleth.storage.results import read_cross_validation
from tests.storage.records import count, queue, results


def succeeded(database, **stored):
    fit_id = queue(database)
    assert leases.succeed(database, leases.claim_next(database, "a", 60), results(**stored))
    return fit_id


def test_concurrent_repeats_of_a_key_make_one_fit_even_if_it_fills_the_queue(database):
    key = fits.Idempotency("key", "digest")
    with ThreadPoolExecutor(8) as threads:
        assert len(set(threads.map(lambda _: queue(database, idempotency=key, room=1), range(8)))) == 1
    with pytest.raises(InvalidInputError, match="different request"):
        queue(database, idempotency=fits.Idempotency("key", "another digest"))
    assert count(database, tables.fits) == 1


def test_concurrent_submissions_cannot_overfill_the_queue(database):
    with ThreadPoolExecutor(8) as threads:
        attempts = [threads.submit(queue, database, room=3) for _ in range(8)]
    assert sum(isinstance(attempt.exception(), LimitExceededError) for attempt in attempts) == 5
    assert fits.count_queued(database) == 3


def test_pages_miss_no_fit_when_times_are_equal(database):
    queued = [queue(database) for _ in range(5)]
    with database.transaction() as connection:
        connection.execute(update(tables.fits).values(created_at=datetime(2030, 1, 1, tzinfo=UTC)))
    listed, before = [], None
    while page := fits.list_fits(database, None, before, 2, None):
        listed += [fit.id for fit in page]
        before = page[-1].created_at, page[-1].id
    assert listed == sorted(queued, reverse=True)


def test_times_come_back_in_utc(database):
    created = fits.read_fit(database, queue(database)).created_at
    assert created.utcoffset() == timedelta(0)
    assert abs(datetime.now(UTC) - created) < timedelta(minutes=5)


def test_a_large_posterior_is_stored_in_chunks_and_replaces_the_plan(database):
    archive = np.random.default_rng(0).bytes(2 * CHUNK_BYTES + 1)
    fit_id = succeeded(database, archive=archive)
    assert read_archive(database, fit_id, "posterior") == archive
    assert count(database, tables.archive_chunks) == 3
    assert read_cross_validation(database, fit_id) == {"folds": 2}


def test_summaries_can_be_queried_in_plain_sql(database):
    succeeded(database, mean=2.5)
    parameters = database.read(text("SELECT kind, name, mean FROM parameter_summaries ORDER BY kind"))
    assert parameters == [("coefficient", "intercept", 2.5), ("parameter", "intercept", 2.5)]
    assert database.read(text("SELECT region, lower, upper FROM region_summaries")) == [("0'; --", 0, 2)]


def test_a_delete_removes_everything_but_the_totals(database):
    assert fits.delete_fit(database, succeeded(database))
    left = {name for name, table in tables.metadata.tables.items() if count(database, table)}
    assert left == {"job_totals", "team_turns"}
    assert [(total.outcome, total.jobs) for total in read_totals(database)] == [("succeeded", 1)]


def test_retention_counts_from_the_end_and_spares_unfinished_fits(database):
    old, recent, waiting = succeeded(database), succeeded(database), queue(database)
    long_ago = datetime.now(UTC) - timedelta(days=8)
    with database.transaction() as connection:
        connection.execute(update(tables.fits).values(created_at=long_ago))
        connection.execute(update(tables.fits).filter_by(id=old).values(finished_at=long_ago))
    assert fits.delete_old_fits(database, days=7) == [old]
    assert {fit.id for fit in fits.list_fits(database, None, None, 10, None)} == {recent, waiting}
