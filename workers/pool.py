"""The workers that `isopleth serve` runs when there is no broker: started, woken, watched and replaced."""

import json
import logging
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

from sqlalchemy.exc import SQLAlchemyError

from isopleth.settings import Settings
from isopleth.storage import leases, presence
from isopleth.storage.database import Database
from workers.process import clear_up_after, threads_for_each

log = logging.getLogger(__name__)

_START_SECONDS = 120
# Loading a large library holds up all of a process's threads, its pulse too.
_LEAST_SILENCE_SECONDS = 5
_LEAVING_SECONDS = 7
_WAKING_SECONDS = 120


class _Child:
    """One worker process, and the socket that workers.local describes."""

    def __init__(self, settings: Settings, threads: int) -> None:
        self.link, theirs = socket.socketpair()
        with theirs:
            # -P keeps a user's own schemas.py off the path. In a group of its own, Ctrl-C reaches only the server.
            command = [sys.executable, "-P", "-m", "workers.local"]
            self.process = subprocess.Popen(command, stdin=theirs.fileno(), process_group=0)
        self.name = presence.worker_name(self.process.pid, presence.new_mark())
        its_settings = settings.model_dump(mode="json", exclude={"api_keys", "read_keys", "team_keys"})
        self._send(json.dumps({"name": self.name, "threads": threads, "settings": its_settings}).encode() + b"\n")

    def wake(self) -> None:
        self._send(b".")

    def _send(self, message: bytes) -> None:
        with suppress(OSError):
            self.link.send(message, socket.MSG_DONTWAIT)

    def listen(self, silence_seconds: float) -> bool:
        """Return true when the socket closes, or false when the pulse has stopped though it is still open."""
        pulses = select.poll()
        pulses.register(self.link, select.POLLIN)
        patience: float = _START_SECONDS
        with suppress(OSError):
            while pulses.poll(1000 * patience):
                if not self.link.recv(4096):
                    break
                patience = silence_seconds
            else:
                return False
        return True

    def dismiss(self) -> None:
        with suppress(OSError):
            self.link.shutdown(socket.SHUT_RDWR)

    def reap(self, seconds: float) -> None:
        try:
            self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self.link.close()


class LocalPool:
    def __init__(self, database: Database, settings: Settings, size: int) -> None:
        self._database, self._settings, self._size = database, settings, size
        self._children: set[_Child] = set()
        self._starting = threading.Lock()
        self._stopping = threading.Event()

    def start(self) -> None:
        for _ in range(self._size):
            threading.Thread(target=self._supervise, daemon=True).start()

    def wake(self) -> None:
        """Tell the workers that a fit is waiting."""
        for child in self._children.copy():
            child.wake()

    def reachable(self) -> None:
        """There is no broker to reach."""

    def stop(self) -> None:
        """End every worker. Their running fits go back to the queue at no cost in attempts."""
        with self._starting:
            self._stopping.set()
        children, deadline = self._children.copy(), time.monotonic() + _LEAVING_SECONDS
        for child in children:
            child.dismiss()
        for child in children:
            child.reap(deadline - time.monotonic())
            with suppress(SQLAlchemyError):
                leases.hand_back(self._database, child.name)

    def _supervise(self) -> None:
        """Keep one worker running."""
        while not self._stopping.is_set():
            began = time.monotonic()
            try:
                with self._starting:
                    if self._stopping.is_set():
                        return
                    child = _Child(self._settings, threads_for_each(self._size, self._settings))
                    self._children.add(child)
            except OSError as error:
                log.error("worker.not_started", extra={"reason": str(error)})
            else:
                self._watch(child)
            # A worker that cannot start must not be started in a tight loop.
            self._stopping.wait(began + 1 - time.monotonic())

    def _watch(self, child: _Child) -> None:
        if child.listen(max(self._settings.lease_seconds, _LEAST_SILENCE_SECONDS)):
            self._clear_away(child, _LEAVING_SECONDS)
        else:
            log.warning("worker.silent", extra={"worker": child.name})
            threading.Thread(target=self._abandon, args=(child,), daemon=True).start()

    def _abandon(self, child: _Child) -> None:
        """Its place is filled meanwhile. If it wakes in time, it finds its socket closed and leaves by itself."""
        child.dismiss()
        try:
            with self._database.transaction():
                patience = _WAKING_SECONDS
        except SQLAlchemyError:
            patience = 0  # It may have frozen while holding SQLite's one write lock.
        self._clear_away(child, patience)

    def _clear_away(self, child: _Child, seconds: float) -> None:
        child.reap(seconds)
        if self._stopping.is_set():
            return
        self._children.discard(child)
        if child.process.returncode:
            log.warning("worker.died", extra={"worker": child.name, "exit_code": child.process.returncode})
        clear_up_after(self._database, child.name)
        self.wake()
