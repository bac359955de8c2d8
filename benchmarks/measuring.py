"""The time and memory of a fit, and tables of such figures."""

import json
import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Self

import psutil

from benchmarks import servers
from benchmarks.servers import Document


class PeakMemory:
    """In a `with`, the most resident memory that a process and its children held together, and that it did alone."""

    def __init__(self, process: psutil.Process) -> None:
        self._process, self._done = process, threading.Event()
        self._watcher = threading.Thread(target=self._watch)
        self.total_mb = self.own_mb = 0.0

    def _watch(self) -> None:
        with suppress(psutil.NoSuchProcess):
            family = [self._process, *self._process.children(True)]
            while not self._done.is_set():
                sizes = [member.memory_info().rss / 1e6 for member in family]
                self.total_mb, self.own_mb = max(self.total_mb, sum(sizes)), max(self.own_mb, sizes[0])
                self._done.wait(0.02)

    def __enter__(self) -> Self:
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._watcher.join()


class TimedFit(NamedTuple):
    """``seconds`` run from the POST to `succeeded`; memory is the peak of the API with its worker, and alone."""

    address: str
    seconds: float
    memory_mb: float
    api_mb: float
    summary: Document

    @property
    def diagnostics(self) -> Document:
        return self.summary["diagnostics"]


@contextmanager
def new_service(**settings: object) -> Iterator[servers.Server]:
    """`isopleth serve` as it is after installing, with nothing compiled. Its worker competes at the usual priority."""
    with TemporaryDirectory() as folder, servers.serve(Path(folder), worker_niceness=0, **settings) as server:
        servers.wait_until(server.children, what="the worker to be started")
        yield server


@contextmanager
def idle_service() -> Iterator[servers.Server]:
    """A service that has loaded its loops and fitted nothing, so that JAX has compiled no likelihood."""
    with TemporaryDirectory() as folder:
        compiled = shutil.copytree(_cache_of_loops().name, Path(folder, "compiled"))
        with _ready_service(compiled) as server:
            yield server


@cache
def _cache_of_loops() -> TemporaryDirectory[str]:
    with _ready_service(Path((folder := TemporaryDirectory()).name)):
        return folder


@contextmanager
def _ready_service(compile_cache: Path) -> Iterator[servers.Server]:
    with new_service(compile_cache_dir=compile_cache, compile_ahead=True) as server:
        servers.wait_until(lambda: server.events("compile_ahead.done"), 600, what="the worker to be idle")
        yield server


def first_and_repeats(request: Document, seeds: Sequence[int]) -> list[TimedFit]:
    with idle_service() as server:
        return [timed_fit(server, request | {"sampler": request.get("sampler", {}) | {"seed": seed}}) for seed in seeds]


def timed_fit(server: servers.Server, request: Document) -> TimedFit:
    body = json.dumps(request).encode()
    with server.client() as client:
        with PeakMemory(server.process) as memory:
            began = time.perf_counter()
            answer = client.post("/v1/fits", content=body, headers={"Content-Type": "application/json"})
            if answer.is_error:
                raise RuntimeError(f"The fit was refused: {answer.text}")
            outcome = servers.ended(client, address := answer.headers["Location"], 3600)
            seconds = time.perf_counter() - began
        if outcome["status"] != "succeeded":
            raise RuntimeError(f"The fit is {outcome['status']}: {outcome['error']}")
        return TimedFit(address, seconds, memory.total_mb, memory.own_mb, client.get(f"{address}/summary").json())


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(_cell, cells)) + " |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
