"""A service whose worker has a fault put into its sampler, in that process alone, to show that calibration sees it."""

import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.synchronize import Event
from pathlib import Path
from unittest.mock import patch

from benchmarks import servers
from isopleth.settings import Settings
from isopleth.storage.database import Database
from workers.computation import load_sampler
from workers.process import Worker


@contextmanager
def broken_service(folder: Path, compile_cache: Path) -> Iterator[servers.Server]:
    """Its acceptance ratio leaves out the proposal's density. The chains still agree, on too narrow a posterior."""
    settings = Settings(data_dir=folder.resolve(), compile_cache_dir=compile_cache, worker_niceness=0)
    with servers.serve(folder, workers=0) as server:
        context = multiprocessing.get_context("spawn")
        ready = context.Event()
        worker = context.Process(target=_work, args=(settings, ready), daemon=True)
        worker.start()
        try:
            servers.wait_until(lambda: ready.is_set() or not worker.is_alive(), what="the broken worker to start")
            if not ready.is_set():
                raise RuntimeError("The broken worker could not start; its error is on standard error.")
            yield server
        finally:
            worker.kill()
            worker.join()


def _work(settings: Settings, ready: Event) -> None:
    load_sampler(settings, threads=1)
    with patch("isopleth.sampling.proposal.Proposal.log_density", lambda _, position: 0 * position[..., 0]):
        worker = Worker(Database(settings.database), settings, "broken", threads=1)
        parent = multiprocessing.parent_process()
        ready.set()
        while parent is not None and parent.is_alive():
            if not worker.run_next():
                time.sleep(0.02)
        worker.leave()
