"""Many small fits, some with time, on two Celery workers, while things break and clients poll and predict.

Workers and Redis are killed, and connections to Redis fall silent.
The run fails if a fit is lost or stored twice, if any request gets a server error, or if the workers stay deaf.
"""

import argparse
import itertools
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psycopg

from benchmarks import servers
from benchmarks.cluster import Cluster, cluster
from benchmarks.small_fits import small_fit, small_fit_in_time

SETTINGS = {"lease_seconds": 5, "worker_threads": 1, "worker_niceness": 0}
DRAWS, DRAWS_IN_TIME, IN_TIME_EVERY = 500, 100, 10
RECONNECT_SECONDS = 30
FAULTS = ("worker process", "Redis", "whole worker", "Redis connections")


class Soak:
    def __init__(self, service: Cluster) -> None:
        self.service = service
        self.workers = [service.add_worker() for _ in range(2)]
        self.addresses: list[str] = []
        self.finished = threading.Event()
        self.longest_silence = 0.0

    def browse(self, seed: int) -> list[tuple[int, float]]:
        """Poll a fit at random, predict from it if it has succeeded, and return each status and latency."""
        choose, answers = random.Random(seed).choice, []
        with self.service.server.client() as client:
            while not self.finished.wait(0.5):
                answers.append(poll := client.get(address := choose(self.addresses)))
                if poll.json()["status"] == "succeeded":
                    answers.append(client.get(f"{address}/predictions", params={"region": "3"}))
        return [(answer.status_code, answer.elapsed.total_seconds()) for answer in answers]

    def break_things(self, interval: float) -> Counter[str]:
        """Break something at each interval. A worker is spared until it has stored a fit, so that the run ends."""
        done: Counter[str] = Counter()
        faults, choose = itertools.cycle(FAULTS), random.Random(0).choice
        while not self.finished.wait(interval):
            fault, at_work = next(faults), [worker for worker in self.workers if _has_stored_a_fit(worker)]
            if fault == "Redis connections":
                self.silence_redis()
            elif fault == "Redis" or not at_work:
                fault = "Redis"
                self.service.redis.kill()
                time.sleep(0.5)
                self.service.redis.start()
            elif fault == "whole worker":
                (victim := choose(at_work)).kill()
                victim.start()
            else:
                for child in choose(at_work).children():
                    child.kill()
            done[fault] += 1
        return done

    def silence_redis(self) -> None:
        """Nothing else breaks until a worker has taken another fit, since a restart would hide a deaf one."""

        def claims() -> int:
            return sum(len(worker.events("fit.claimed")) for worker in self.workers)

        def is_queue_empty() -> bool:
            with self.service.server.client() as client:
                return not client.get("/v1/fits", params={"status": "queued", "limit": 1}).json()["fits"]

        self.service.relay.silence()
        began = time.monotonic()
        time.sleep(1)  # A call that had already arrived may still start a fit.
        before = claims()
        with suppress(TimeoutError):
            servers.wait_until(lambda: claims() > before or is_queue_empty(), RECONNECT_SECONDS)
        self.longest_silence = max(self.longest_silence, time.monotonic() - began)

    def run(self, fits: int, clients: int, interval: float) -> bool:
        with self.service.server.client() as client, ThreadPoolExecutor(clients + 1) as threads:
            # These compile the samplers.
            self.addresses += [servers.fit(client, _request(seed)) for seed in range(2)]
            began = time.monotonic()
            try:
                browsing = [threads.submit(self.browse, seed) for seed in range(clients)]
                breaking = threads.submit(self.break_things, interval)
                for seed in range(2, fits):
                    self.addresses.append(servers.submit(client, _request(seed)))
                    time.sleep(0.1)
                outcomes = [servers.ended(client, address) for address in self.addresses]
            finally:
                self.finished.set()
        print(f"{fits} fits in {time.monotonic() - began:.0f} s; broken: {dict(breaking.result())}")
        print(f"Longest wait for a fit to be taken after a silence: {self.longest_silence:.0f} s")
        statuses, seconds = np.array([answer for browser in browsing for answer in browser.result()]).T
        median, slow = 1000 * np.percentile(seconds, [50, 99])
        refused = int((statuses != 200).sum())
        print(f"{len(statuses):,} polls and predictions: {refused} failed; median {median:.1f} ms, 99% {slow:.0f} ms")
        return self.audit(outcomes) and not refused and self.longest_silence < RECONNECT_SECONDS

    def audit(self, outcomes: list[servers.Document]) -> bool:
        endings = Counter(fit["error"]["code"] if fit["error"] else fit["status"] for fit in outcomes)
        succeeded = {fit["id"] for fit in outcomes if fit["status"] == "succeeded"}
        with psycopg.connect(self.service.postgres.url) as sql:
            stored = {row[0] for row in sql.execute("SELECT fit_id FROM archive_chunks WHERE kind = 'posterior'")}
            # Counted in the transaction that ends a fit, so a second ending would show here.
            ((ended,),) = sql.execute("SELECT sum(jobs) FROM job_totals")
        logged = Counter(line["fit_id"] for worker in self.workers for line in worker.events("fit.succeeded"))
        lost, twice = len(succeeded ^ stored), max(ended - len(outcomes), sum(count > 1 for count in logged.values()))
        print(
            f"Endings: {dict(endings)}; attempts: {dict(sorted(Counter(fit['attempt'] for fit in outcomes).items()))}"
        )
        print(f"Lost: {lost}; stored twice: {twice}")
        return not lost and not twice and endings.keys() <= {"succeeded", "worker_lost"}


def _request(seed: int) -> servers.Document:
    return small_fit(seed, draws=DRAWS) if seed % IN_TIME_EVERY else small_fit_in_time(seed, draws=DRAWS_IN_TIME)


def _has_stored_a_fit(worker: servers.Program) -> bool:
    return bool({line["pid"] for line in worker.events("fit.succeeded")} & {child.pid for child in worker.children()})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=200)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--interval", type=float, default=4, help="seconds between faults")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, cluster(Path(folder), is_relayed=True, **SETTINGS) as service:
        return 0 if Soak(service).run(arguments.fits, arguments.clients, arguments.interval) else 1


if __name__ == "__main__":
    sys.exit(main())
