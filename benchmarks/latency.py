"""How long one GET takes: a bare FastAPI route, a status poll, one region and one coordinate.

The four are asked in turn, over kept-alive loopback connections, first on an idle service and then while a fit runs and
100 clients wait for it. The figures are medians, and the targets are ratios within the run.
"""

import argparse
import http.client
import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

import httpx
import numpy as np
from fastapi import FastAPI

from benchmarks import backends, servers
from benchmarks.measuring import print_header, print_row
from isopleth.examples import NC_SIDS, RADON

WAITING_CLIENTS = 100

bare = FastAPI()


@bare.get("/")
async def _nothing() -> dict[str, str]:
    return {"status": "ok"}


@contextmanager
def bare_server() -> Iterator[int]:
    port = servers.free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.latency:bare", "--port", str(port), "--log-level", "error"]
    with subprocess.Popen(command) as process:
        try:
            servers.wait_until(lambda: servers.is_listening(port), what="the bare server")
            yield port
        finally:
            process.terminate()


def medians(cases: dict[str, tuple[int, Callable[[], str]]], rounds: int) -> dict[str, float]:
    """Milliseconds for each case: a port, and what makes its next path."""
    connections = {port: http.client.HTTPConnection("127.0.0.1", port) for port, _ in cases.values()}
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds):
        for name, (port, next_path) in cases.items():
            path, start = next_path(), time.perf_counter()
            connections[port].request("GET", path)
            answer = connections[port].getresponse()
            body = answer.read()
            times[name].append(1e3 * (time.perf_counter() - start))
            if answer.status != 200:
                raise RuntimeError(f"{path} gave {answer.status}: {body[:300]!r}")
    for connection in connections.values():
        connection.close()
    return {name: statistics.median(values) for name, values in times.items()}


@contextmanager
def busy(client: httpx.Client, port: int) -> Iterator[None]:
    """A long fit is running, and clients hold requests open for its end."""
    address = servers.submit(client, NC_SIDS.request() | {"sampler": {"method": "nuts", "draws": 20_000, "chains": 16}})
    servers.wait_until(lambda: client.get(address).json()["status"] == "running", what="the long fit")
    with ExitStack() as stack:
        for _ in range(WAITING_CLIENTS):
            waiting = http.client.HTTPConnection("127.0.0.1", port)
            stack.callback(waiting.close)
            waiting.request("GET", f"{address}?wait=60")
        yield
        if client.get(address).json()["status"] != "running":
            raise RuntimeError("The long fit ended before the measurement did")
    client.delete(address)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--postgres", action="store_true", help="use a temporary Postgres in place of SQLite")
    arguments = parser.parse_args()
    rounds, random = arguments.rounds, np.random.default_rng(0)
    with (
        tempfile.TemporaryDirectory() as folder,
        bare_server() as bare_port,
        backends.OwnPostgres() if arguments.postgres else nullcontext() as postgres,
        servers.serve(Path(folder), **({"database_url": postgres.url} if postgres else {})) as server,
        server.client() as client,
    ):
        port = server.port
        radon = servers.fit(client, RADON.request())
        base = f"{radon}/predictions?covariate.floor=0"
        ids = [row["region"] for row in client.get(base).json()["predictions"]]
        regions = itertools.cycle(ids)
        cases = {
            "bare FastAPI route": (bare_port, lambda: "/"),
            "status poll": (port, lambda: radon),
            "one region": (port, lambda: f"{base}&region={next(regions)}"),
            "one region, a new question": (port, lambda: f"{base}&region={next(regions)}&threshold={random.random()}"),
            "one coordinate": (port, lambda: f"{base}&lon={random.uniform(-96, -93)}&lat={random.uniform(44, 48)}"),
        }
        medians(cases, len(ids))
        idle = medians(cases, rounds)
        with busy(client, port):
            loaded = medians(cases, rounds)
    print_header("GET", "Idle, ms", "Ratio", "Busy, ms", "Busy over idle")
    for name, value in idle.items():
        against = "bare FastAPI route" if name in ("bare FastAPI route", "status poll") else "status poll"
        ratio = f"{value / idle[against]:.2f}× a {against}"
        print_row(name, f"{value:.2f}", ratio, f"{loaded[name]:.2f}", f"{loaded[name] / value:.2f}×")


if __name__ == "__main__":
    main()
