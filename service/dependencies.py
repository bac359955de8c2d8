"""What routes ask for. Each is `async`, since FastAPI would hand a plain function to a thread."""

from typing import Annotated

from fastapi import Depends, Path, Request

from isopleth.settings import Settings
from service.posteriors import LoadedFit
from service.services import Services

FitId = Annotated[str, Path(description="The fit's identifier.")]


async def _services(request: Request) -> Services:
    return request.app.state.services


async def _settings(request: Request) -> Settings:
    return request.app.state.services.settings


async def _succeeded_fit(request: Request, fit_id: FitId) -> LoadedFit:
    return await request.app.state.services.succeeded_fit(fit_id)


CurrentServices = Annotated[Services, Depends(_services)]
CurrentSettings = Annotated[Settings, Depends(_settings)]
SucceededFit = Annotated[LoadedFit, Depends(_succeeded_fit)]
