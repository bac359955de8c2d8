"""The raw data by place, before a fit."""

from fastapi import APIRouter, Request

from isopleth.answers.preview import model_of, preview
from schemas.previews import Preview, PreviewCreate
from service.dependencies import CurrentServices
from service.uploads import FIT_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/previews", tags=["fits"])

_EXAMPLES = {
    "Surveys": {
        "model": {"family": "binomial", "response": "infected", "trials": "examined"},
        "observations": [{"lon": 9.1, "lat": 5.6, "examined": 120, "infected": 9}],
    }
}


@router.post("", openapi_extra=describe_body(PreviewCreate, FIT_PARTS, _EXAMPLES))
async def preview_data(http: Request, services: CurrentServices) -> Preview:
    """Read the rows as a fit would, and pool them by place for a map of the raw data. Nothing is stored."""
    received = await read_body(http, PreviewCreate, FIT_PARTS, services.settings)
    rasters = await services.prepare(services.rasters.of_request, model_of(received.request), received.rasters)
    return await services.prepare(preview, received.request, services.settings, rasters.by_name)
