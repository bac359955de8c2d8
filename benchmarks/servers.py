"""Real isopleth processes on free loopback ports, for benchmarks and tests."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import httpx
import psutil

# Parsed JSON.
Document = dict[str, Any]

ISOPLETH = str(Path(sys.executable).with_name("isopleth"))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until[T](condition: Callable[[], T | None], seconds: float = 120, what: str = "the condition") -> T:
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}")
        time.sleep(0.05)
    return value


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Program:
    """An `isopleth` command that runs in `folder` and logs there. In a `with`, it is started and then stopped."""

    def __init__(self, arguments: Sequence[str], folder: Path, settings: Mapping[str, object]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.arguments, self.folder, self.log = list(arguments), folder, folder / f"{arguments[0]}.log"
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith("ISOPLETH_")}
        # Most of these programs are too short-lived to gain from compiling ahead.
        settings = {"compile_ahead": False, **settings}
        self.environment |= {f"ISOPLETH_{name.upper()}": str(value) for name, value in settings.items()}

    def start(self) -> Self:
        with self.log.open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self.process = psutil.Popen([ISOPLETH, *self.arguments], cwd=self.folder, env=self.environment, **streams)
        return self

    def children(self) -> list[psutil.Process]:
        return [child for child in self.process.children(True) if is_alive(child)] if is_alive(self.process) else []

    def kill(self) -> None:
        """As a power cut would: the program and its children, without warning."""
        _kill([*self.children(), self.process])
        self.process.wait()

    def stop(self) -> None:
        children = self.children()
        with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
            self.process.terminate()
            self.process.wait(15)
        _kill([*children, self.process])
        self.process.wait()

    def events(self, name: str) -> list[Document]:
        """The lines of the log that tell of this event."""
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1] if f'"event": "{name}"' in line]

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()


class Server(Program):
    """`isopleth serve`. It keeps its port when it is started again."""

    def __init__(self, arguments: Sequence[str], port: int, folder: Path, settings: Mapping[str, object]) -> None:
        super().__init__(arguments, folder, settings)
        self.port, self.url = port, f"http://127.0.0.1:{port}"

    def start(self) -> Self:
        super().start()
        try:
            wait_until(self._answers, what="the server to start")
        except BaseException:  # The caller has no server to stop yet.
            self.stop()
            raise
        return self

    def _answers(self) -> bool:
        if not is_alive(self.process):
            raise RuntimeError(f"The server stopped:\n{self.log.read_text()[-4000:]}")
        if not is_listening(self.port):
            return False
        with self.client() as client, suppress(httpx.TransportError):
            return client.get("/healthz").is_success
        return False

    def client(self, key: str | None = None) -> httpx.Client:
        headers = {} if key is None else {"Authorization": f"Bearer {key}"}
        return httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False, verify=False)


def serve(data_dir: Path, *, workers: int = 1, **settings: object) -> Server:
    """A server that is not yet started. A setting is named as in `Settings`, and written as in the environment."""
    port, folder = free_port(), data_dir.resolve()
    arguments = ["serve", "--port", str(port), "--workers", str(workers), "--data-dir", str(folder)]
    return Server(arguments, port, folder, settings)


def celery_worker(folder: Path, *, concurrency: int = 1, **settings: object) -> Program:
    return Program(["worker", "--concurrency", str(concurrency)], folder.resolve(), settings)


def submit(client: httpx.Client, request: Mapping[str, object]) -> str:
    """Post a fit, and return its address."""
    answer = client.post("/v1/fits", json=request)
    if answer.status_code != 202:
        raise RuntimeError(f"The fit was refused with {answer.status_code}: {answer.text}")
    return answer.headers["Location"]


def ended(client: httpx.Client, address: str, seconds: float = 600) -> Document:
    """Wait for a fit to end, and return it."""

    def if_ended() -> Document | None:
        fit = client.get(address, params={"wait": min(seconds, 30)}).raise_for_status().json()
        return fit if fit["finished_at"] else None

    return wait_until(if_ended, seconds, f"{address} to end")


def fit(client: httpx.Client, request: Mapping[str, object]) -> str:
    """Post a fit, wait for it to succeed, and return its address."""
    address = submit(client, request)
    if (outcome := ended(client, address))["status"] != "succeeded":
        raise RuntimeError(f"The fit is {outcome['status']}: {outcome['error']}")
    return address


def _kill(processes: Sequence[psutil.Process]) -> None:
    # All are frozen first, so that none has time to act on another's death.
    for send in (psutil.Process.suspend, psutil.Process.kill):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                send(process)
