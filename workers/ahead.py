"""Compiling ahead of time, while a worker has nothing to do.

The work is done by `workers.rehearsals` in a process of its own, which is killed the moment that a fit is claimed. So
it can hold no lock and no core that the fit wants. What it has compiled by then stays in the cache.
"""

import logging
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from isopleth.compile_cache import RehearsalRecord

log = logging.getLogger(__name__)

# After a fit, another often follows at once.
_QUIET_SECONDS = 3


class AheadCompiler:
    """``load_loops`` is called when the factorisations' loops are in the cache."""

    def __init__(self, cache_dir: Path, load_loops: Callable[[], object]) -> None:
        self._cache_dir, self._load_loops = cache_dir, load_loops
        self._changed = threading.Condition()
        self._is_paused, self._quiet_seconds = False, 0
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        threading.Thread(target=self._run, daemon=True).start()

    def pause(self) -> None:
        with self._changed:
            self._is_paused, self._quiet_seconds = True, _QUIET_SECONDS
            if self._process is not None:
                self._process.kill()
                self._process = None
            self._changed.notify()

    def resume(self) -> None:
        with self._changed:
            if self._is_paused:
                self._is_paused = False
                self._changed.notify()

    def _run(self) -> None:
        try:
            record = RehearsalRecord(self._cache_dir)
            while not record.is_complete:
                self._rehearse()
        except (OSError, subprocess.CalledProcessError) as error:  # Fits then compile what they need themselves.
            log.warning("compile_ahead.failed", extra={"reason": str(error)})
            return
        self._load_loops()
        log.info("compile_ahead.done")

    def _rehearse(self) -> None:
        """Until the rehearsals end, or are paused."""
        command = [sys.executable, "-P", "-m", "workers.rehearsals", str(self._cache_dir)]
        with self._changed:
            while self._is_paused or self._changed.wait(self._quiet_seconds):
                self._changed.wait_for(lambda: not self._is_paused)
            self._process = process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        with process:
            assert process.stdout is not None
            for _ in process.stdout:
                self._load_loops()
            status = process.wait()
        if status and self._process is process:
            raise subprocess.CalledProcessError(status, command)
