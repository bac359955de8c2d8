"""One leased fit, from its plan to its recorded outcome.

The fit is computed in another thread. The calling thread stands guard: it renews the lease, and watches the limits
even while the computation is deep in compiled code.
"""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, wait

from sqlalchemy.exc import SQLAlchemyError

from isopleth.archive import load_plan
from isopleth.errors import IsoplethError
from isopleth.settings import Settings
from isopleth.storage import leases
from isopleth.storage.archives import read_archive
from isopleth.storage.database import UNAVAILABLE, Database
from isopleth.storage.results import Results
from schemas.fits import Failure
from workers.computation import compute_results
from workers.memory import resident_mb

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
# How long a fit that must stop has to reach the end of its chunk, before its process is given up.
_GRACE_SECONDS = 2
_INTERNAL_ERROR = Failure(
    code="internal_error", detail="The fit met a fault in the service. The worker's log has it under this fit's ID."
)


class _StoppedError(Exception):
    """Unwinds a computation that is no longer wanted."""


def run_job(database: Database, settings: Settings, lease: leases.Lease, sampler_thread: Executor) -> bool:
    """Run the fit and record how it ended. Returns whether this process can be used for another."""
    return _LeasedFit(database, settings, lease).run(sampler_thread)


class _LeasedFit:
    def __init__(self, database: Database, settings: Settings, lease: leases.Lease) -> None:
        self._database, self._settings, self._lease = database, settings, lease
        self._facts = {"fit_id": lease.fit_id, "attempt": lease.attempt}
        self._started = self._renewed = time.monotonic()
        self._memory_before: float | None = None
        self._reported = self._recorded = (0.0, "starting")
        self._stopping = False

    def run(self, sampler_thread: Executor) -> bool:
        log.info("fit.claimed", extra=self._facts)
        computation = sampler_thread.submit(self._compute)
        while not wait([computation], _TICK_SECONDS).done:
            failure = self._limit_passed()
            if failure or not self._keep_lease():
                self._stopping = True
                if failure:
                    self._fail(failure)
                else:
                    log.info("fit.lease_lost", extra=self._facts)
                if failure and failure.code == "memory_limit":
                    return False
                return computation.cancel() or bool(wait([computation], _GRACE_SECONDS).done)
        self._record(computation)
        return True

    def _compute(self) -> Results:
        self._memory_before = resident_mb()
        plan = self._persist(lambda: read_archive(self._database, self._lease.fit_id, "plan"))
        if plan is None:
            raise _StoppedError
        return compute_results(load_plan(plan), self._report)

    def _report(self, progress: float, stage: str) -> None:
        if self._stopping:
            raise _StoppedError
        # It never goes back, and reaches 1 only with the results.
        self._reported = (max(self._reported[0], min(round(float(progress), 3), 0.99)), stage)

    def _limit_passed(self) -> Failure | None:
        seconds, memory = self._settings.max_job_seconds, self._settings.max_job_memory_mb
        advice = "Ask for fewer draws, chains or folds, or raise the limit."
        if time.monotonic() - self._started > seconds:
            detail = f"The fit passed its time limit of {seconds:,g} s (ISOPLETH_MAX_JOB_SECONDS). {advice}"
            return Failure(code="time_limit", detail=detail)
        if self._memory_before is not None and resident_mb() - self._memory_before > memory:
            detail = f"The fit passed its memory limit of {memory:,} MB (ISOPLETH_MAX_JOB_MEMORY_MB). {advice}"
            return Failure(code="memory_limit", detail=detail)
        return None

    def _keep_lease(self) -> bool:
        """Renew on any progress, and at least once a second, since this is also how a cancellation is noticed."""
        reported, seconds = self._reported, self._settings.lease_seconds
        if reported == self._recorded and time.monotonic() - self._renewed < min(1, seconds / 5):
            return True
        try:
            held = leases.renew(self._database, self._lease, seconds, progress=reported[0], stage=reported[1])
        except SQLAlchemyError:
            return True  # The work goes on: if the lease is lost meanwhile, its token can store nothing.
        self._recorded, self._renewed = reported, time.monotonic()
        return held

    def _record(self, computation: Future[Results]) -> None:
        try:
            results = computation.result()
            stored = self._persist(lambda: leases.succeed(self._database, self._lease, results))
            seconds = round(time.monotonic() - self._started, 3)
            log.info("fit.succeeded" if stored else "fit.lease_lost", extra=self._facts | {"seconds": seconds})
        except _StoppedError:
            log.info("fit.lease_lost", extra=self._facts)
        except IsoplethError as error:
            self._fail(Failure(code="sampling_failed", detail=str(error)))
        except MemoryError:
            self._fail(Failure(code="memory_limit", detail="The worker's machine has too little memory for this fit."))
        except Exception:  # Whatever went wrong, the fit must end and the worker must go on.
            log.exception("fit.crashed", extra=self._facts)
            self._fail(_INTERNAL_ERROR)

    def _fail(self, failure: Failure) -> None:
        if self._persist(lambda: leases.fail(self._database, self._lease, failure)):
            log.warning("fit.failed", extra=self._facts | failure.model_dump())

    def _persist[T](self, action: Callable[[], T]) -> T:
        """Try until the database is back. Past the time limit, the fit is left to the sweep of expired leases."""
        while True:
            try:
                return action()
            except UNAVAILABLE as error:
                log.warning("database.unavailable", extra=self._facts | {"reason": str(error)})
                if time.monotonic() - self._started > self._settings.max_job_seconds + self._settings.lease_seconds:
                    raise
                time.sleep(0.5)
