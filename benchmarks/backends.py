"""Postgres and Redis for benchmarks and tests: names of our own on shared servers, or servers of our own to break."""

import os
import pwd
import shutil
import subprocess
import sys
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import psutil
import psycopg
import redis
from sqlalchemy import make_url

from benchmarks.servers import free_port, wait_until

POSTGRES_URL = os.environ.get("TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")
REDIS_URL = os.environ.get("TEST_REDIS_URL", "redis://127.0.0.1:6379/0")


def postgres_answers(url: str = POSTGRES_URL) -> bool:
    try:
        psycopg.connect(url, connect_timeout=3).close()
    except psycopg.OperationalError:
        return False
    return True


def redis_answers(url: str = REDIS_URL) -> bool:
    try:
        with redis.Redis.from_url(url, socket_timeout=3, retry=None) as connection:
            return bool(connection.ping())
    except redis.RedisError:
        return False


@contextmanager
def new_database(options: str = "") -> Iterator[str]:
    """The URL of an empty database on the shared Postgres, which is dropped afterwards."""
    name = f"isopleth_{uuid.uuid4().hex}"
    with psycopg.connect(POSTGRES_URL, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} {options}")
        try:
            yield make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def new_queue() -> Iterator[str]:
    """The name of a queue on the shared Redis, which is removed afterwards."""
    name = f"isopleth-{uuid.uuid4().hex}"
    try:
        yield name
    finally:
        with redis.Redis.from_url(REDIS_URL) as connection:
            connection.delete(name, f"_kombu.binding.{name}")


def postgres_programs() -> Path | None:
    """The folder that holds `initdb`. Debian keeps it off the path."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


def redis_program() -> str | None:
    return shutil.which("redis-server")


class OwnRedis:
    """It keeps nothing on disk, so it is empty each time that it starts."""

    def __init__(self, *options: str) -> None:
        self.port, self._options = free_port(), options
        self.url = f"redis://127.0.0.1:{self.port}/0"

    def start(self) -> Self:
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", "--dbfilename", f"{self.port}.rdb"]
        options += self._options
        self.process = psutil.Popen(["redis-server", *options], stdout=subprocess.DEVNULL, cwd=tempfile.gettempdir())
        wait_until(lambda: redis_answers(self.url), what="Redis to start")
        return self

    def kill(self) -> None:
        if self.process.poll() is None:
            self.process.kill()
            self.process.wait()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()


class OwnPostgres:
    def __init__(self) -> None:
        self._port = free_port()
        self.url = f"postgresql://postgres@127.0.0.1:{self._port}/postgres"
        # Postgres refuses to run as root.
        self._user = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
        self._is_running = False

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self._port} -k '' -c fsync=off"
        self._run("pg_ctl", "start", "--wait", "--log", "log", "--options", options)
        self._is_running = True

    def stop(self) -> None:
        """At once and without a checkpoint, as in a crash."""
        if self._is_running:
            self._run("pg_ctl", "stop", "--wait", "--mode", "immediate")
            self._is_running = False

    def _run(self, program: str, *arguments: str) -> None:
        command = [f"{postgres_programs()}/{program}", *arguments, "--pgdata", "data"]
        account = {"user": self._user.pw_uid, "group": self._user.pw_gid} if self._user else {}
        subprocess.run(command, cwd=self._folder, check=True, stdout=subprocess.DEVNULL, **account)

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="isopleth-postgres-"))
        if self._user:
            os.chown(self._folder, self._user.pw_uid, self._user.pw_gid)
        self._run("initdb", "--username", "postgres", "--auth", "trust", "--no-sync", "--no-locale", "-E", "UTF8")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self._folder)


def run_with_backends(command: Sequence[str]) -> int:
    """Run a command, with a temporary Postgres and Redis in place of any shared one that does not answer."""
    with ExitStack() as stack:
        urls = {}
        if not postgres_answers():
            urls["TEST_POSTGRES_URL"] = stack.enter_context(OwnPostgres()).url
        if not redis_answers():
            urls["TEST_REDIS_URL"] = stack.enter_context(OwnRedis()).url
        return subprocess.run(command, env=os.environ | urls, check=False).returncode


if __name__ == "__main__":
    sys.exit(run_with_backends(sys.argv[1:]))
