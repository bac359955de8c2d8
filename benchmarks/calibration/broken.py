"""A service whose worker has a fault put into its sampler, in that process alone, to show that calibration sees it."""

import multiprocessing
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from benchmarks import servers
from isopleth.settings import Settings
from workers.computation import load_sampler
from workers.process import Worker


@contextmanager
def broken_service(folder: Path, compile_cache: Path | None = None) -> Iterator[servers.Server]:
    """Its acceptance ratio leaves out the proposal's density. The chains still agree, on too narrow a posterior."""
    settings = Settings(data_dir=folder.resolve(), compile_cache_dir=compile_cache, worker_niceness=0)
    with servers.serve(folder, workers=0) as server:
        worker = multiprocessing.get_context("spawn").Process(target=_work, args=(settings,), daemon=True)
        worker.start()
        try:
            yield server
        finally:
            worker.kill()
            worker.join()


def _work(settings: Settings) -> None:
    load_sampler(settings, threads=1)
    with patch("isopleth.sampling.proposal.Proposal.log_density", lambda _, position: 0 * position[..., 0]):
        worker, parent = Worker(settings, "broken", threads=1), multiprocessing.parent_process()
        while parent is not None and parent.is_alive():
            if not worker.run_next():
                time.sleep(0.02)
        worker.leave()
