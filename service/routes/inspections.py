"""A look into files before a fit."""

from fastapi import APIRouter, Request

from isopleth.inputs.inspection import inspect
from schemas.inspections import Inspection, InspectionCreate
from service.dependencies import CurrentServices
from service.uploads import FIT_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/inspections", tags=["fits"])

_PARTS = {name: FIT_PARTS[name] for name in ("observations", "regions", "neighbours")}
_EXAMPLES = {"Rows": {"observations": [{"Longitude": 9.1, "Latitude": 5.6, "examined": 120, "infected": 9}]}}


@router.post("", openapi_extra=describe_body(InspectionCreate, _PARTS, _EXAMPLES))
async def inspect_files(http: Request, services: CurrentServices) -> Inspection:
    """List the columns of the data and what they hold, with a guess at those that place the rows. Nothing is stored.

    With a `response`, it also suggests a model.
    """
    received = await read_body(http, InspectionCreate, _PARTS, services.settings)
    return await services.compute(inspect, received.request, services.settings)
