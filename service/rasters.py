"""The rasters that requests name or bring, and those that this process has open."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from isopleth.errors import invalid, pointer
from isopleth.inputs.rasters.intake import read_raster
from isopleth.limits import Limits
from isopleth.rasters.raster import NewRaster, Raster
from isopleth.storage import rasters as store
from isopleth.storage.database import Database, Record
from schemas.base import Name, printable
from schemas.geojson import UploadedFile
from schemas.model import ModelSpec
from schemas.rasters import RasterCreate, RasterFacts
from service.callers import current_caller

# Each holds a temporary copy of its file. A fit in memory keeps its own open besides.
RASTERS_KEPT = 16

_ID = re.compile("[0-9a-f]{32}")


class ModelRasters(NamedTuple):
    """A model that names all its rasters by ID; those by covariate; and, by ID, the ones that came with it."""

    model: ModelSpec
    by_name: dict[str, Raster]
    new: dict[str, NewRaster]


def not_found(raster_id: str) -> str:
    return f"There is no raster '{printable(raster_id)}'. It may have been deleted."


class Rasters:
    """Every method blocks. The database is asked each time, so a delete in any process counts at once."""

    def __init__(self, database: Database, limits: Limits) -> None:
        self._database, self._limits = database, limits

        @lru_cache(RASTERS_KEPT)
        def opened(raster_id: str, size: int, facts: str) -> Raster:
            return Raster(RasterFacts.model_validate_json(facts), lambda: store.read_content(database, raster_id, size))

        self._opened = opened

    def find(self, raster_id: str) -> Record | None:
        """Whatever a request names is found through here, which is what keeps one team's rasters from another."""
        found = store.read_rasters(self._database, [raster_id]) if _ID.fullmatch(raster_id) else ()
        return next((row for row in found if current_caller.get().sees(row.team)), None)

    def named(self, raster_id: str, where: str) -> Raster:
        if (row := self.find(raster_id)) is None:
            raise invalid(where, not_found(raster_id))
        return self._open(row)

    def population(self, sent: str | UploadedFile) -> Raster:
        """One that comes as a file serves for that request alone."""
        if isinstance(sent, UploadedFile):
            return read_raster(RasterCreate(raster=sent, name="population"), self._limits, "/population").raster
        return self.named(sent, "/population")

    def population_of(self, model: ModelSpec) -> Raster | None:
        """The one that a model disaggregates by."""
        by = model.disaggregate
        return None if by is None else self.named(by.population, "/model/disaggregate/population")

    def of_request(self, model: ModelSpec, files: Mapping[str, bytes]) -> ModelRasters:
        self._limits.check("max_covariates", len(model.rasters) + len(files), "rasters")
        ids, new = dict(model.rasters), {}
        by_name = {name: self.named(one, pointer("model", "rasters", name)) for name, one in ids.items()}
        stored = store.bytes_stored(self._database, current_caller.get().owner) if files else 0
        for name, content in files.items():
            where = pointer(f"raster.{printable(name)}")
            if name in ids:
                raise invalid(where, f"'{printable(name)}' was sent both as a file and in model.rasters. Send it once.")
            try:
                request = RasterCreate(raster=UploadedFile(content), name=TypeAdapter(Name).validate_python(name))
            except ValidationError:
                raise invalid(where, "The part's name is 'raster.' and a covariate's name.") from None
            ids[name] = store.new_id()
            new[ids[name]] = one = read_raster(request, self._limits, where, stored)
            by_name[name], stored = one.raster, stored + one.size
        return ModelRasters(model.model_copy(update={"rasters": ids}), by_name, new)

    def of_fit(self, model: ModelSpec) -> dict[str, Raster] | None:
        """Whoever may see a fit may predict from its rasters. None if they have gone, since then the fit has too."""
        if not model.rasters:
            return {}
        found = {row.id: row for row in store.read_rasters(self._database, list(model.rasters.values()))}
        if not found.keys() >= set(model.rasters.values()):
            return None
        return {name: self._open(found[raster_id]) for name, raster_id in model.rasters.items()}

    def _open(self, row: Record) -> Raster:
        return self._opened(row.id, row.bytes, RasterFacts.model_validate(row.facts).model_dump_json())
