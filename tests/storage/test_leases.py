from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy.exc import IntegrityError

from isopleth.storage import leases, tables
from isopleth.storage.archives import read_archive
from isopleth.storage.fits import cancel_fit, delete_fit, read_fit
from isopleth.storage.results import read_summary
from schemas.fits import Failure
from tests.storage.records import count, queue, results

EXPIRED = -1


def test_racing_workers_claim_each_fit_once(database):
    queued = [queue(database) for _ in range(30)]

    def claim_all(worker):
        return [lease.fit_id for lease in iter(lambda: leases.claim_next(database, worker, 60), None)]

    with ThreadPoolExecutor(4) as threads:
        claims = list(threads.map(claim_all, "abcd"))
    assert sorted(fit_id for claimed in claims for fit_id in claimed) == sorted(queued)


def test_the_oldest_fit_runs_first_even_after_being_handed_back(database):
    first, _ = queue(database), queue(database)
    assert leases.claim_next(database, "a", 60).fit_id == first
    assert leases.hand_back(database, "another") == []
    assert leases.hand_back(database, "a") == [first]
    again = leases.claim_next(database, "b", 60)
    assert (again.fit_id, again.attempt) == (first, 1)


def test_only_an_expired_lease_is_recovered(database):
    fit_id = queue(database)
    lease = leases.claim_next(database, "a", EXPIRED)
    assert leases.renew(database, lease, 60, progress=0.5, stage="sampling")
    assert leases.recover(database) == []
    leases.renew(database, lease, EXPIRED, progress=0.6, stage="sampling")
    assert leases.recover(database) == [fit_id]
    fit = read_fit(database, fit_id)
    assert (fit.status, fit.progress, fit.attempt) == ("queued", 0, 1)


def test_a_worker_that_lost_its_lease_can_change_nothing(database):
    fit_id = queue(database)
    stale = leases.claim_next(database, "a", EXPIRED)
    leases.recover(database)
    current = leases.claim_next(database, "b", 60)
    assert not leases.renew(database, stale, 60, progress=0.9, stage="sampling")
    assert not leases.succeed(database, stale, results(mean=1))
    assert not leases.fail(database, stale, Failure(code="time_limit", detail="Too long."))
    assert leases.hand_back(database, "a") == []
    assert leases.succeed(database, current, results(mean=2))
    assert not leases.succeed(database, current, results(mean=3))
    assert read_summary(database, fit_id)["parameters"]["intercept"]["mean"] == 2


def test_a_fit_fails_when_its_third_worker_is_lost(database):
    fit_id = queue(database)
    for attempt in (1, 2, 3):
        assert leases.claim_next(database, "a", 60).attempt == attempt
        assert leases.recover(database, dead_worker="a") == [fit_id]
    fit = read_fit(database, fit_id)
    assert (fit.status, fit.error["code"]) == ("failed", "worker_lost")
    assert leases.claim_next(database, "a", 60) is None


@pytest.mark.parametrize("stop", [cancel_fit, delete_fit])
def test_nothing_is_stored_for_a_fit_that_was_stopped(database, stop):
    fit_id = queue(database)
    lease = leases.claim_next(database, "a", 60)
    stop(database, fit_id)
    assert not leases.succeed(database, lease, results())
    assert count(database, tables.results) == count(database, tables.archive_chunks) == 0


def test_results_are_stored_whole_or_not_at_all(database):
    fit_id = queue(database)
    lease = leases.claim_next(database, "a", 60)
    broken = results()
    broken.regions.append(broken.regions[0])
    with pytest.raises(IntegrityError):
        leases.succeed(database, lease, broken)
    assert read_fit(database, fit_id).status == "running"
    assert read_summary(database, fit_id) is None
    assert read_archive(database, fit_id, "plan") is not None
