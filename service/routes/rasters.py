"""Storing rasters, and deleting them."""

import logging
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from isopleth.inputs.rasters.intake import read_raster
from isopleth.storage import rasters as store
from isopleth.storage.database import Record
from isopleth.text.phrases import counted, listed
from schemas.fits import PageParams
from schemas.rasters import RasterCreate, RasterPage, RasterRead
from service.callers import current_caller
from service.dependencies import CurrentServices
from service.errors import ProblemError
from service.openapi import problems
from service.paging import cursor_after, position_of
from service.rasters import not_found
from service.services import Services
from service.uploads import describe_body, read_body

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/rasters", tags=["rasters"])

RasterId = Annotated[str, Path(description="The raster's identifier.")]

_PARTS = {"raster": "A GeoTIFF or NetCDF file in any coordinate system, or a table of points on a regular grid."}
_POINTS = [{"lon": lon, "lat": lat, "altitude": 100 * lon + lat} for lon in (9, 11, 13) for lat in (4, 6)]
_EXAMPLES = {"Points on a grid": {"name": "Altitude", "raster": _POINTS}}


@router.post("", status_code=201, openapi_extra=describe_body(RasterCreate, _PARTS, _EXAMPLES))
async def create_raster(http: Request, response: Response, services: CurrentServices) -> RasterRead:
    """Check a raster and store it. Its `id` then serves in `model.rasters`, and as a `population`."""
    limits, team = services.settings, current_caller.get().owner
    request = (await read_body(http, RasterCreate, _PARTS, limits)).request
    stored = await services.look_up(store.bytes_stored, team)
    new = await services.prepare(read_raster, request, limits, "/raster", stored)
    raster_id = await run_in_threadpool(store.add_raster, services.database, new, team, limits)
    log.info("raster.stored", extra={"raster_id": raster_id, "team": team or None})
    response.headers["Location"] = f"/v1/rasters/{raster_id}"
    return _describe(await _existing(services, raster_id))


@router.get("")
async def list_rasters(services: CurrentServices, page: Annotated[PageParams, Query()]) -> RasterPage:
    """List rasters, newest first. A team's key lists only those of its team."""
    team = current_caller.get().team
    found = await services.look_up(store.list_rasters, position_of(page.cursor), page.limit + 1, team)
    return RasterPage(rasters=list(map(_describe, found[: page.limit])), next_cursor=cursor_after(found, page.limit))


@router.get("/{raster_id}")
async def get_raster(raster_id: RasterId, services: CurrentServices) -> RasterRead:
    """Where a raster lies, and the range of its values."""
    return _describe(await _existing(services, raster_id))


@router.delete("/{raster_id}", status_code=204, responses=problems({409: "A fit needs the raster."}))
async def delete_raster(raster_id: RasterId, services: CurrentServices) -> None:
    """Remove a raster that no fit needs."""
    await _existing(services, raster_id)
    if needing := await run_in_threadpool(store.delete_raster, services.database, raster_id):
        seen = [fit.id for fit in needing if current_caller.get().sees(fit.team)]
        which = f": {listed(seen, 5)}" if seen else ""
        detail = f"The raster is a covariate of {counted(len(needing), 'fit')}{which}. It can go once they are deleted."
        raise ProblemError(409, "raster_in_use", detail)
    log.info("raster.deleted", extra={"raster_id": raster_id})


async def _existing(services: Services, raster_id: str) -> Record:
    if (row := await run_in_threadpool(services.rasters.find, raster_id)) is None:
        raise ProblemError(404, "raster_not_found", not_found(raster_id))
    return row


def _describe(row: Record) -> RasterRead:
    own = {"id": row.id, "name": row.name, "team": row.team or None, "created_at": row.created_at, "bytes": row.bytes}
    return RasterRead(**row.facts, **own)
