"""Small fits a second through Postgres and Redis, with one Celery worker and with two, each on one core."""

import argparse
import tempfile
import time
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np

from benchmarks import servers
from benchmarks.cluster import cluster
from benchmarks.small_fits import small_fit


def run_batch(client: httpx.Client, fits: int) -> float:
    """Submit them all at once, and return the fits a second."""
    began = time.perf_counter()
    for address in [servers.submit(client, small_fit(seed)) for seed in range(fits)]:
        assert servers.ended(client, address)["status"] == "succeeded"
    return fits / (time.perf_counter() - began)


def overhead_ms(client: httpx.Client) -> tuple[float, float]:
    """For a lone fit: the time until a worker takes it, and all the client's wait that is not the sampler's."""
    began = time.perf_counter()
    address = servers.fit(client, small_fit())
    waited, fit = time.perf_counter() - began, client.get(address).json()
    queued = datetime.fromisoformat(fit["started_at"]) - datetime.fromisoformat(fit["created_at"])
    sampling = client.get(f"{address}/summary").json()["diagnostics"]["seconds"]
    return 1000 * queued.total_seconds(), 1000 * (waited - sampling)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=40)
    fits, rates = parser.parse_args().fits, []
    with (
        tempfile.TemporaryDirectory() as folder,
        cluster(Path(folder), worker_threads=1) as service,
        service.server.client() as client,
    ):
        for workers in (1, 2):
            worker = service.add_worker()
            while len(worker.events("fit.succeeded")) < 2:
                run_batch(client, 4)
            rates.append(run_batch(client, fits))
            print(f"{workers} worker(s): {rates[-1]:.2f} fits a second, {rates[-1] / rates[0]:.2f} times one worker")
        pick_up, overhead = np.median([overhead_ms(client) for _ in range(9)], axis=0)
        print(f"A lone fit is taken up in {pick_up:.0f} ms, and the service adds {overhead:.0f} ms in all to sampling")


if __name__ == "__main__":
    main()
