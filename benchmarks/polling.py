"""A status poll beside a bare FastAPI route: on an idle service, and while a fit runs and 100 clients wait for it."""

import argparse
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path

from fastapi import FastAPI

from benchmarks import backends, servers
from benchmarks.small_fits import small_fit

bare = FastAPI()


@bare.get("/")
async def hello() -> dict[str, str]:
    return {"status": "ok"}


@contextmanager
def bare_server() -> Iterator[str]:
    port = servers.free_port()
    command = [sys.executable, "-m", "uvicorn", "benchmarks.polling:bare", "--port", str(port), "--log-level", "error"]
    with subprocess.Popen(command) as process:
        try:
            servers.wait_until(lambda: servers.is_listening(port))
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def latency_ms(url: str, path: str, requests: int = 1_000) -> float:
    """The median over one connection, by a client light enough not to hide the server's share."""
    seconds = []
    with closing(HTTPConnection(url.removeprefix("http://"))) as connection:
        for _ in range(requests):
            began = time.perf_counter()
            connection.request("GET", path)
            answer = connection.getresponse()
            answer.read()
            seconds.append(time.perf_counter() - began)
            assert answer.status == 200
    return 1000 * statistics.median(seconds)


@contextmanager
def under_load(server: servers.Server, waiting: int = 100) -> Iterator[None]:
    """A fit is sampling on every core, and this many clients wait for it."""
    with server.client() as client, ExitStack() as stack:
        address = servers.submit(client, small_fit(draws=20_000, chains=16, folds=10))
        servers.wait_until(lambda: client.get(address).json()["progress"])
        for _ in range(waiting):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            connection.sendall(f"GET {address}?wait=60 HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        yield
        assert client.get(address).json()["status"] == "running"
        client.delete(address)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", action="store_true", help="use a temporary Postgres in place of SQLite")
    with ExitStack() as stack:
        settings = (
            {"database_url": stack.enter_context(backends.OwnPostgres()).url} if parser.parse_args().postgres else {}
        )
        server = stack.enter_context(
            servers.serve(Path(stack.enter_context(tempfile.TemporaryDirectory())), **settings)
        )
        address = servers.fit(stack.enter_context(server.client()), small_fit())
        floor, idle = latency_ms(stack.enter_context(bare_server()), "/"), latency_ms(server.url, address)
        with under_load(server):
            loaded = latency_ms(server.url, address)
    print(f"A bare FastAPI route: {floor:.2f} ms")
    print(f"A status poll:        {idle:.2f} ms, {idle / floor:.1f} times the bare route")
    print(f"The same under load:  {loaded:.2f} ms, {loaded / idle:.1f} times the idle poll")


if __name__ == "__main__":
    main()
