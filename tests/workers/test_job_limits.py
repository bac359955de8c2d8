import pytest

from benchmarks.servers import is_alive, wait_until
from isopleth.storage.fits import read_fit
from tests.storage.records import plan_of, queue
from tests.workers.deployments import ENDLESS, deployed

pytestmark = [
    pytest.mark.slow,
    pytest.mark.parametrize("kind", ["embedded", pytest.param("celery", marks=pytest.mark.thorough)]),
]


def test_fits_past_the_time_limit_fail_in_turn_and_count_towards_a_workers_replacement(kind, tmp_path, worker_settings):
    with deployed(kind, tmp_path, max_job_seconds=0.5, worker_max_jobs=1, **worker_settings) as service:
        addresses = [service.submit(ENDLESS), service.submit(ENDLESS)]
        for address in addresses:
            fit = service.ended(address)
            assert (fit["status"], fit["attempt"], fit["error"]["code"]) == ("failed", 1, "time_limit")
            assert "ISOPLETH_MAX_JOB_SECONDS" in fit["error"]["detail"]
        assert len({service.row(address).worker for address in addresses}) == 2


def test_a_fit_past_its_memory_limit_fails_and_its_worker_is_replaced(kind, tmp_path, worker_settings):
    with deployed(kind, tmp_path, max_job_memory_mb=5, **worker_settings) as service:
        # Submission would refuse it, so it is queued as one whose need was underestimated.
        greedy, following = (queue(service.database, plan_of(ENDLESS)) for _ in range(2))
        holder = service.holder(greedy)
        wait_until(lambda: read_fit(service.database, following).attempt)
        fit = read_fit(service.database, greedy)
        assert (fit.status, fit.attempt, fit.error["code"]) == ("failed", 1, "memory_limit")
        assert "ISOPLETH_MAX_JOB_MEMORY_MB" in fit.error["detail"]
        assert not is_alive(holder)
