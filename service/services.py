"""What the requests of one API process share."""

import asyncio
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from anyio import CapacityLimiter, to_thread
from sqlalchemy import exc

from isopleth.rasters.raster import Raster
from isopleth.settings import Settings
from isopleth.storage.database import Database, Record
from isopleth.storage.fits import READ_FIT, read_fit, read_progress
from isopleth.storage.quick_reads import QuickRead
from isopleth.storage.results import read_posterior
from isopleth.storage.secrets import shared_secret
from schemas.geojson import UploadedFile
from service.callers import current_caller
from service.errors import ProblemError, fit_not_found
from service.housekeeping import Housekeeper
from service.metrics import Metrics
from service.posteriors import LoadedFit, PosteriorCache
from service.rasters import Rasters
from service.signing import Signer
from service.watcher import Watcher
from workers.process import available_cores
from workers.queue import open_queue

_FIT_ID = re.compile("[0-9a-f]{32}")
_LOOKUP_SECONDS = 5


class Services:
    """Making one touches nothing; `start` needs a database with the newest schema."""

    signer: Signer

    def __init__(self, settings: Settings, local_workers: int | None) -> None:
        self.settings = settings
        self.database = Database(settings.database)
        self.queue = open_queue(self.database, settings, local_workers)
        self.posteriors = PosteriorCache(settings.posterior_cache_mb * 10**6)
        self.rasters = Rasters(self.database, settings)
        self.watcher = Watcher(lambda fit_ids: self.look_up(read_progress, fit_ids))
        self.metrics = Metrics(self.database)
        self._housekeeper = Housekeeper(self.database, settings, self.queue, self.posteriors)
        self._quick_read = None if self.database.is_sqlite else QuickRead(self.database, READ_FIT)
        self._lookups = ThreadPoolExecutor(4, "lookup")
        self._computations = CapacityLimiter(max(2, available_cores() // 2))
        self._submissions = CapacityLimiter(max(2, available_cores() // 2))
        self._loading: dict[str, asyncio.Future[LoadedFit]] = {}

    def start(self) -> None:
        self.signer = Signer(shared_secret(self.database, "tiles"), self.settings.tile_address_seconds)
        self.queue.start()
        self._housekeeper.start()

    def stop(self) -> None:
        self._housekeeper.stop()
        self.queue.stop()
        self.database.close()

    async def look_up[T, *Arguments](self, query: Callable[[Database, *Arguments], T], *arguments: *Arguments) -> T:
        """Run a small read, which never queues behind uploads or predictions."""
        if self.database.is_sqlite:
            # Its readers wait for no writer, and handing over to a thread would take longer than the read.
            return query(self.database, *arguments)
        try:
            async with asyncio.timeout(_LOOKUP_SECONDS):
                return await asyncio.get_running_loop().run_in_executor(self._lookups, query, self.database, *arguments)
        except TimeoutError:
            raise exc.TimeoutError(f"The database gave no answer in {_LOOKUP_SECONDS} s") from None

    async def compute[T, *Arguments](self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Run heavy work in a thread, a few at a time, so that memory is bounded and polling stays quick."""
        return await to_thread.run_sync(work, *arguments, limiter=self._computations)

    async def prepare[T, *Arguments](self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """As `compute`, in a line of its own: large uploads hold up no predictions, nor maps any submission."""
        return await to_thread.run_sync(work, *arguments, limiter=self._submissions)

    async def population(self, sent: str | UploadedFile | None) -> Raster | None:
        return None if sent is None else await self.prepare(self.rasters.population, sent)

    async def fit(self, fit_id: str) -> Record:
        """Every route finds its fit through here, which is what keeps one team's fits from another."""
        fit = await self._read_fit(fit_id) if _FIT_ID.fullmatch(fit_id) else None
        if fit is None:
            self.posteriors.discard(fit_id)
        if fit is None or not current_caller.get().sees(fit.team):
            raise fit_not_found(fit_id)
        return fit

    async def _read_fit(self, fit_id: str) -> Record | None:
        if self._quick_read is not None and (rows := await self._quick_read.rows(id=fit_id)) is not None:
            return rows[0] if rows else None
        return await self.look_up(read_fit, fit_id)

    async def require_success(self, fit_id: str) -> Record:
        fit = await self.fit(fit_id)
        if fit.status != "succeeded":
            advice = "Wait for it with ?wait=60." if fit.status in ("queued", "running") else "It will have none."
            raise ProblemError(
                409, "fit_not_succeeded", f"The fit has no results: its status is {fit.status}. {advice}"
            )
        return fit

    async def succeeded_fit(self, fit_id: str) -> LoadedFit:
        """The database is asked every time, so a delete in any process takes effect at once."""
        name = (await self.require_success(fit_id)).name
        if fit := self.posteriors.get(fit_id):
            return fit
        # A map asks for many tiles at once, and they share one load.
        if fit_id not in self._loading:
            self._loading[fit_id] = asyncio.ensure_future(to_thread.run_sync(self._load, fit_id, name))
            self._loading[fit_id].add_done_callback(lambda _: self._loading.pop(fit_id))
        return await asyncio.shield(self._loading[fit_id])

    def _load(self, fit_id: str, name: str | None) -> LoadedFit:
        posterior = read_posterior(self.database, fit_id)
        if posterior is None or (rasters := self.rasters.of_fit(posterior.model)) is None:
            raise fit_not_found(fit_id)
        posterior = replace(posterior, dataset=replace(posterior.dataset, rasters=rasters), fit_id=fit_id)
        return self.posteriors.add(fit_id, name, posterior)
