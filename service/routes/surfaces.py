"""Grids, contours and map tiles."""

import hashlib
from functools import lru_cache
from importlib.metadata import version
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Path, Request, Response

from isopleth.limits import Limits
from isopleth.surfaces.colours import legend
from isopleth.surfaces.contours import contours
from isopleth.surfaces.grids import grid
from isopleth.surfaces.surface import Surface
from isopleth.surfaces.tiles import MAX_ZOOM, tile, tile_json
from schemas.surfaces import ContourQuery, Grid, GridQuery, Legend, TileJson, TileOptions, TileQuery
from service.dependencies import CurrentServices, SucceededFit
from service.documents import other_formats, prepare, send, warning_headers
from service.errors import ProblemError
from service.posteriors import LoadedFit
from service.queries import describe_query, read_query

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["maps"])

# A fit never changes, but it can be deleted, and a key withdrawn.
TILE_SECONDS = 86_400
STYLES_KEPT = 32
_RELEASE = version("isopleth")

Zoom = Annotated[int, Path(ge=0, le=MAX_ZOOM, description="The zoom.")]
Column = Annotated[int, Path(ge=0, description="The tile's column, from 180° west.")]
Row = Annotated[int, Path(ge=0, description="The tile's row, from the north.")]


@router.get(
    "/grid",
    response_model=Grid,
    responses=other_formats("csv", "geojson", "geotiff", "netcdf"),
    openapi_extra=describe_query(GridQuery),
)
async def read_grid(http: Request, services: CurrentServices, fit: SucceededFit) -> Response:
    """Predictions on a grid. A GeoTIFF has a named band for each statistic, and GeoJSON a polygon for each cell."""
    query = read_query(http, GridQuery, fit.posterior)
    return await send(services, fit, "grid", lambda predictor: grid(predictor, query, services.settings))


@router.get(
    "/contours", response_class=Response, responses=other_formats("geojson"), openapi_extra=describe_query(ContourQuery)
)
async def read_contours(http: Request, services: CurrentServices, fit: SucceededFit) -> Response:
    """GeoJSON polygons where the value is above `threshold` with at least this `probability`.

    In an areal field they are the regions that pass.
    """
    query = read_query(http, ContourQuery, fit.posterior)
    return await send(
        services, fit, "contours", lambda predictor: contours(Surface(predictor, query, services.settings), query)
    )


@router.get("/tilejson.json", openapi_extra=describe_query(TileOptions))
async def read_tile_json(http: Request, response: Response, services: CurrentServices, fit: SucceededFit) -> TileJson:
    """The address, bounds and legend of a map's tiles, for Leaflet, MapLibre or QGIS."""
    options = read_query(http, TileOptions, fit.posterior)
    query = http.query_params.multi_items()
    if services.settings.has_keys:
        query += services.signer.sign(fit.id).items()
    tiles = str(http.url_for("read_tile", fit_id=fit.id, z=0, x=0, y=0)).removesuffix("0/0/0.png")
    address = tiles + "{z}/{x}/{y}.png" + (f"?{urlencode(query)}" if query else "")
    response.headers["Cache-Control"] = "private, no-cache"
    return await services.compute(
        lambda: tile_json(*_style(fit, options, services.settings), fit.name or fit.id, address)
    )


@router.get(
    "/tiles/{z}/{x}/{y}.png",
    response_class=Response,
    responses={200: {"content": {"image/png": {}}}, 304: {"description": "The tile that `If-None-Match` names."}},
    openapi_extra=describe_query(TileQuery),
)
async def read_tile(
    http: Request, services: CurrentServices, fit: SucceededFit, z: Zoom, x: Column, y: Row
) -> Response:
    """A 256-pixel Web Mercator tile, transparent outside the clip and far from all data."""
    query = read_query(http, TileQuery, fit.posterior)
    if max(x, y) >= 2**z:
        raise ProblemError(404, "tile_not_found", f"At zoom {z}, columns and rows run from 0 to {2**z - 1:,}.")
    options = TileOptions(**query.model_dump(exclude={"expires", "signature"}))
    tag = hashlib.sha256(f"{_RELEASE}/{fit.id}/{z}/{x}/{y}/{options.model_dump_json()}".encode()).hexdigest()[:32]
    headers = {"Cache-Control": f"private, max-age={TILE_SECONDS}, immutable", "ETag": f'"{tag}"'}
    headers |= warning_headers(fit.posterior.standing_warnings)
    if tag in http.headers.get("If-None-Match", ""):
        return Response(status_code=304, headers=headers)
    return Response(
        await services.compute(lambda: tile(*_style(fit, options, services.settings), z, x, y)),
        200,
        headers,
        "image/png",
    )


def _style(fit: LoadedFit, options: TileOptions, limits: Limits) -> tuple[Surface, Legend]:
    """What all tiles of a map share; the last few are kept with the fit."""
    predictor = fit.derived(prepare)

    def build(described: str) -> tuple[Surface, Legend]:
        chosen = TileOptions.model_validate_json(described)
        surface = Surface(predictor, chosen, limits)
        return surface, legend(surface, chosen)

    return fit.derived(lambda _: lru_cache(STYLES_KEPT)(build), key="styles")(options.model_dump_json())
