"""One team's queue neither blocks nor starves another's."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from isopleth.errors import LimitExceededError
from isopleth.storage import fits, leases
from isopleth.storage.tables import NO_TEAM
from tests.storage.records import queue


def claim(database):
    return leases.claim_next(database, "a", 60).fit_id


def run_and_delete(database):
    fits.delete_fit(database, fit_id := claim(database))
    return fit_id


def test_a_full_queue_refuses_only_its_own_team(database):
    for team in ("north", "south", NO_TEAM):
        queue(database, team=team, room=2)
        queue(database, team=team, room=2)
        with pytest.raises(LimitExceededError, match="queue already holds 2 fits"):
            queue(database, team=team, room=2)


def test_teams_take_turns_at_one_worker_and_each_keeps_its_order(database):
    north = [queue(database, team="north") for _ in range(4)]
    assert run_and_delete(database) == north[0]
    south, others = [queue(database, team="south") for _ in range(2)], [queue(database) for _ in range(2)]
    expected = [south[0], others[0], north[1], south[1], others[1], north[2], north[3]]
    assert [run_and_delete(database) for _ in expected] == expected


def test_a_team_with_long_fits_does_not_come_to_hold_every_worker(database):
    lengthy = [queue(database, team="north") for _ in range(2)]
    brief = [queue(database, team="south") for _ in range(3)]
    assert claim(database) == lengthy[0]
    assert [run_and_delete(database) for _ in range(4)] == [*brief, lengthy[1]]


def test_workers_that_claim_at_once_are_shared_evenly(database):
    teams = {queue(database, team=team): team for team in ("north", "south") for _ in range(6)}
    with ThreadPoolExecutor(6) as threads:
        claimed = threads.map(claim, [database] * 6)
    assert Counter(teams[fit_id] for fit_id in claimed) == {"north": 3, "south": 3}
