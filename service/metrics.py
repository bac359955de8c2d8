"""What /metrics shows. Requests are this process's own; fits and workers are the whole service's, from the database."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from isopleth.storage.database import UNAVAILABLE, Database
from isopleth.storage.endings import DURATION_BUCKETS, count_by_status, read_totals
from isopleth.storage.presence import count_workers
from schemas.fits import ENDED, Status


class Metrics(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._requests = Histogram(
            "isopleth_request_seconds",
            "The time taken to answer requests.",
            ["method", "route", "status"],
            buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2, 10, 60),
            registry=self._registry,
        )

    def observe_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).observe(seconds)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        try:
            stored = [*self._queue(), *self._jobs()]
        except UNAVAILABLE:
            stored = []
        yield GaugeMetricFamily("isopleth_database_up", "Whether the database answers.", bool(stored))
        yield from stored

    def _queue(self) -> Iterator[Metric]:
        rows = {row.status: row for row in count_by_status(self._database)}
        fits = GaugeMetricFamily("isopleth_fits", "Stored fits, by status.", labels=["status"])
        for status in get_args(Status):
            fits.add_metric([status], rows[status].fits if status in rows else 0)
        yield fits
        queued = rows.get("queued")
        age = (datetime.now(UTC) - queued.oldest).total_seconds() if queued else 0
        yield GaugeMetricFamily("isopleth_queue_depth", "Fits waiting for a worker.", queued.fits if queued else 0)
        yield GaugeMetricFamily("isopleth_queue_oldest_seconds", "The age of the oldest waiting fit.", age)
        yield GaugeMetricFamily("isopleth_workers", "Worker processes that are alive.", count_workers(self._database))

    def _jobs(self) -> Iterator[Metric]:
        totals = read_totals(self._database)
        times = HistogramMetricFamily("isopleth_job_seconds", "The running time of ended fits.", labels=["status"])
        for status in ENDED:
            rows = [row for row in totals if status == (row.outcome if row.outcome in ENDED else "failed")]
            buckets = [
                (floatToGoString(limit), sum(row.jobs for row in rows if row.up_to_seconds <= limit))
                for limit in DURATION_BUCKETS
            ]
            times.add_metric([status], buckets, sum(row.seconds for row in rows))
        yield times
        by_code: Counter[str] = Counter()
        for row in totals:
            if row.outcome not in ENDED:
                by_code[row.outcome] += row.jobs
        failures = CounterMetricFamily("isopleth_job_failures", "Failed fits, by error code.", labels=["code"])
        for code, count in by_code.items():
            failures.add_metric([code], count)
        yield failures
