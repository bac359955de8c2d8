"""The full deployment on one machine: a Postgres and a Redis of its own, the API and Celery workers."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks import servers
from benchmarks.backends import OwnPostgres, OwnRedis
from benchmarks.relay import Relay


@dataclass(frozen=True)
class Cluster:
    postgres: OwnPostgres
    redis: OwnRedis
    relay: Relay
    server: servers.Server
    _stack: ExitStack
    _settings: dict[str, object]

    def add_worker(self) -> servers.Program:
        """Start a worker that runs one fit at a time, in a folder of its own."""
        folder = Path(tempfile.mkdtemp(prefix="worker-", dir=self.server.folder.parent))
        return self._stack.enter_context(servers.celery_worker(folder, **self._settings))


@contextmanager
def cluster(folder: Path, *, is_relayed: bool = False, **settings: object) -> Iterator[Cluster]:
    """It has no worker until one is added. Workers share only a compile cache, as those on one host may.

    If `is_relayed`, the API and the workers reach Redis through `relay`.
    """
    with ExitStack() as stack:
        postgres, redis = stack.enter_context(OwnPostgres()), stack.enter_context(OwnRedis())
        relay = stack.enter_context(Relay(redis.port))
        broker_url = f"redis://127.0.0.1:{relay.port}/0" if is_relayed else redis.url
        urls = {"database_url": postgres.url, "broker_url": broker_url}
        settings = {"compile_cache_dir": folder / "compiled", **urls, **settings}
        server = stack.enter_context(servers.serve(folder / "api", **settings))
        yield Cluster(postgres, redis, relay, server, stack, settings)
