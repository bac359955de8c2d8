"""Either deployment, with one worker and a short lease, and the means to find the process that holds a fit."""

from contextlib import ExitStack, contextmanager

import psutil
import pytest
from sqlalchemy import select

from benchmarks import backends, servers
from benchmarks.cluster import cluster
from benchmarks.servers import is_alive, wait_until
from benchmarks.small_fits import small_fit
from isopleth.storage import tables
from isopleth.storage.database import Database

LEASE_SECONDS = 3

BRIEF = small_fit(draws=50)
# Long enough to be caught in the middle, and short enough to be run to its end.
LENGTHY = small_fit(draws=4_000)
ENDLESS = small_fit(draws=20_000, chains=16, folds=10)


class Deployment:
    """`workers` is the program whose children run fits: the server itself, or a Celery worker."""

    def __init__(self, stack, kind, folder, settings):
        self.kind, settings = kind, {"lease_seconds": LEASE_SECONDS, **settings}
        if kind == "embedded":
            self.server = self.workers = stack.enter_context(servers.serve(folder, **settings))
            self.database = Database(f"sqlite:///{folder}/isopleth.db")
        elif backends.postgres_programs() and backends.redis_program():
            self.cluster = stack.enter_context(cluster(folder, is_relayed=True, **settings))
            self.server, self.workers = self.cluster.server, self.cluster.add_worker()
            self.database = Database(self.cluster.postgres.url)
        else:
            pytest.skip("The programs of Postgres and Redis are needed, to start servers that can be stopped")
        self.client = stack.enter_context(self.server.client())
        stack.callback(self.database.close)

    def submit(self, request):
        return servers.submit(self.client, request)

    def ended(self, address):
        return servers.ended(self.client, address, seconds=180)

    def row(self, address):
        return self.database.read(select(tables.fits).filter_by(id=address.rpartition("/")[2]))[0]

    def holder(self, address, *, attempt=1, sampling=False):
        """Wait until this attempt is running, or even sampling, and return the process that runs it."""

        def running():
            row = self.row(address)
            assert is_alive(self.workers.process), self.workers.log.read_text()
            assert row.finished_at is None, f"The fit is already {row.status}: {row.error}"
            return row.status == "running" and row.attempt == attempt and (row.progress or not sampling) and row

        return psutil.Process(int(wait_until(running, what=f"attempt {attempt}").worker.split(":")[1]))

    def times_stored(self, address):
        """By the workers' own logs; the database's keys would hide a second result."""
        events = self.workers.events("fit.succeeded")
        return sum(address.endswith(event["fit_id"]) for event in events)

    def assert_succeeds_once(self, address, *, attempt):
        fit = self.ended(address)
        assert (fit["status"], fit["attempt"], fit["error"]) == ("succeeded", attempt, None)
        assert wait_until(lambda: self.times_stored(address)) == 1
        assert len(self.client.get(f"{address}/predictions").json()["predictions"]) == 12

    def clear(self):
        for fit in self.client.get("/v1/fits").json()["fits"]:
            self.client.post(f"{fit['links']['self']}/cancel")


@contextmanager
def deployed(kind, folder, **settings):
    with ExitStack() as stack:
        yield Deployment(stack, kind, folder, settings)
