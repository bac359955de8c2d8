"""Where to survey next."""

from fastapi import APIRouter, Request, Response

from isopleth.surfaces.designs import design
from schemas.designs import Design, DesignCreate
from service.dependencies import CurrentServices, SucceededFit
from service.documents import other_formats, send
from service.uploads import PLACE_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["predictions"])

_PARTS = {"candidates": PLACE_PARTS["locations"], "population": "A GeoTIFF of people a cell, which is not stored."}
_EXAMPLES = {"A sharper map": {"count": 3}, "Above or below a threshold": {"count": 3, "threshold": 0.2}}


@router.post(
    "/designs",
    response_model=Design,
    responses=other_formats("csv", "geojson"),
    openapi_extra=describe_body(DesignCreate, _PARTS, _EXAMPLES),
)
async def create_design(http: Request, services: CurrentServices, fit: SucceededFit) -> Response:
    """The places at which new observations would improve the map most, in order. Nothing is stored."""
    request = (await read_body(http, DesignCreate, _PARTS, services.settings)).request
    people = await services.population(request.population)
    return await send(services, fit, "design", lambda predictor: design(predictor, request, services.settings, people))
