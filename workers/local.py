"""A worker of the local pool, run as `python -m workers.local`.

Standard input is a socket to the pool. The first line holds the worker's orders; after it, any byte from the pool
means that a fit may be waiting, and any byte to it means that this process is alive. When the socket closes, the pool
has stopped or died, and the worker leaves.
"""

import json
import signal
import socket
import threading
import time
from contextlib import suppress

from isopleth.logs import configure_logs
from isopleth.settings import Settings
from isopleth.storage.database import Database
from workers.memory import resident_mb
from workers.process import Worker

_PULSE_SECONDS = 0.5
# For fits that another API process accepted, or another worker handed back.
_LOOK_SECONDS = 1


def main() -> None:
    pool = socket.socket(fileno=0)
    with pool.makefile("rb") as lines:
        orders = json.loads(lines.readline())
    settings = Settings(**orders["settings"])
    configure_logs(settings.log_level)
    worker = Worker(Database(settings.database), settings, orders["name"], orders["threads"])
    signal.signal(signal.SIGTERM, worker.leave_soon)
    woken = threading.Event()
    threading.Thread(target=_listen, args=(pool, woken, worker), daemon=True).start()
    threading.Thread(target=_pulse, args=(pool,), daemon=True).start()

    jobs = 0
    # Compiled programs are never freed, so a worker makes way for a new one now and then.
    while not jobs or (jobs < settings.worker_max_jobs and resident_mb() < settings.worker_max_memory_mb):
        woken.clear()
        if worker.run_next():
            jobs += 1
        else:
            woken.wait(_LOOK_SECONDS)
    worker.leave()


def _listen(pool: socket.socket, woken: threading.Event, worker: Worker) -> None:
    with suppress(OSError):
        while pool.recv(4096):
            woken.set()
    worker.leave()


def _pulse(pool: socket.socket) -> None:
    with suppress(OSError):
        while True:
            pool.sendall(b".")
            time.sleep(_PULSE_SECONDS)


if __name__ == "__main__":
    main()
