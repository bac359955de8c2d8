"""A worker that cannot work, or cannot hear, does not count as alive."""

import os
import subprocess
import time
from contextlib import ExitStack

import pytest

from benchmarks import backends, servers
from benchmarks.servers import wait_until
from isopleth.settings import Settings
from isopleth.storage.database import Database
from isopleth.storage.fits import cancel_fit, read_fit
from isopleth.storage.migrate import migrate
from isopleth.storage.presence import count_workers
from tests.storage.records import queue
from workers.broker import TASK_NAME, celery_app
from workers.hearing import Hearing

SPAWN_WITHOUT_JAX = """
import sys
sys.modules["jax"] = None
if "--concurrency" in sys.argv:
    import billiard
    billiard.set_start_method("spawn")
"""


@pytest.fixture
def database(tmp_path):
    migrate(database := Database(f"sqlite:///{tmp_path}/isopleth.db"))
    yield database
    database.close()


def test_an_idle_worker_is_deaf_once_fits_have_waited_past_its_patience(database, monkeypatch):
    hearing = Hearing(database, lambda: True, patience_seconds=30)

    def is_sound_at(seconds, *, is_idle=True):
        monkeypatch.setattr(time, "monotonic", lambda: seconds)
        return hearing.is_sound(is_idle=is_idle)

    assert all(map(is_sound_at, (1, 100)))
    fit_id = queue(database)
    assert [is_sound_at(seconds) for seconds in (200, 229, 230)] == [True, True, False]
    hearing.heard()
    assert is_sound_at(300)
    assert all(is_sound_at(seconds, is_idle=False) for seconds in (400, 500))
    assert [is_sound_at(seconds) for seconds in (600, 700)] == [True, False]
    cancel_fit(database, fit_id)
    assert is_sound_at(800)


@pytest.mark.slow
@pytest.mark.usefixtures("needs_redis")
def test_a_spawned_child_whose_sampler_cannot_load_keeps_no_fit_and_fails_the_check(database, tmp_path):
    """Children are spawned here as they are on macOS. One that had not been set up would log nothing."""
    (tmp_path / "sitecustomize.py").write_text(SPAWN_WITHOUT_JAX)
    fit_id = queue(database)
    with ExitStack() as stack:
        own_queue = stack.enter_context(backends.new_queue())
        settings = {"database_url": str(database.url), "broker_url": backends.REDIS_URL, "queue_name": own_queue}
        worker = servers.celery_worker(tmp_path, worker_niceness=0, **settings)
        worker.environment["PYTHONPATH"] = os.fspath(tmp_path)
        stack.enter_context(worker)
        celery_app(Settings(**settings)).send_task(TASK_NAME)
        (event,) = wait_until(lambda: worker.events("worker.cannot_work"), 60)
        check = subprocess.run([servers.ISOPLETH, "worker", "--check"], env=worker.environment, capture_output=True)
        fit, alive = read_fit(database, fit_id), count_workers(database)
    assert "jax" in event["reason"]
    assert (check.returncode, alive) == (1, 0)
    assert b"worker.cannot_work" in check.stderr
    assert (fit.status, fit.attempt) == ("queued", 0)
    assert "NotRegistered" not in worker.log.read_text()
