"""Data drawn from a model's prior."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse

from isopleth.answers.simulations import answer_simulation
from schemas.simulations import SIMULATION_EXAMPLES, Simulation, SimulationCreate
from service.dependencies import CurrentServices
from service.uploads import FIT_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/simulations", tags=["simulations"])


@router.post(
    "", response_model=Simulation, openapi_extra=describe_body(SimulationCreate, FIT_PARTS, SIMULATION_EXAMPLES)
)
async def create_simulation(http: Request, services: CurrentServices) -> Response:
    """Draw one data set from a model's priors at your own places, with the true values. Nothing is stored."""
    received = await read_body(http, SimulationCreate, FIT_PARTS, services.settings)
    request = received.request
    model, rasters, new = await services.compute(services.rasters.of_request, request.model, received.rasters)
    # Those that came as files are not stored, so the answer's model cannot name them.
    model.rasters = {name: one for name, one in model.rasters.items() if one not in new}
    answer = await services.compute(
        answer_simulation, request.model_copy(update={"model": model}), services.settings, rasters
    )
    return StreamingResponse(answer, media_type="application/json")
