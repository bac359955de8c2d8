"""What a fit was asked for."""

from fastapi import APIRouter

from isopleth.exports.rows import records, row_tables
from isopleth.inputs.inspection import inspect
from isopleth.inputs.rasters.columns import with_raster_covariates
from isopleth.limits import Limits
from isopleth.posterior import Posterior
from isopleth.refit import stated_options
from isopleth.storage.uploads import read_upload
from schemas.base import Notice
from schemas.inspections import InspectionCreate
from schemas.model import EXPECTED
from schemas.request import FitCreate
from schemas.stated import StatedRequest
from service.dependencies import CurrentServices, FitId
from service.uploads import FIT_PARTS, validate_parts

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["fits"])

_NOT_KEPT = Notice(code="upload_not_kept", detail="Only the rows and columns that this fit used are left to refit.")


@router.get("/request")
async def get_request(fit_id: FitId, services: CurrentServices) -> StatedRequest:
    """The model and sampler as they were stated, and the columns that a refit can read. A read key may not see this."""
    fit, limits = await services.fit(fit_id), services.settings
    if kept := await services.prepare(read_upload, services.database, fit.id):
        request = await services.prepare(validate_parts, FitCreate, kept.parts, FIT_PARTS, limits, kept.settled)
        return await services.prepare(_describe, request, limits, [])
    request = await services.prepare(_rebuilt, (await services.succeeded_fit(fit.id)).posterior)
    return await services.prepare(_describe, request, limits, [_NOT_KEPT])


def _rebuilt(posterior: Posterior) -> FitCreate:
    """The rows as used have expected counts in place of strata, and any limits of their own in a column."""
    options = stated_options(posterior)
    if posterior.model.standardise:
        options["model"] |= {"standardise": None, "exposure": EXPECTED}
    rows = [record for table in row_tables(posterior.model, posterior.dataset, 0, None) for record in records(table)]
    if "censored_below" in rows[0]:
        options["model"] |= {"censored_below": "censored_below"}
    for row in rows:
        del row["source_row"]
    return FitCreate.model_validate(options | {"observations": rows})


def _describe(request: FitCreate, limits: Limits, warnings: list[Notice]) -> StatedRequest:
    sent = {key: getattr(request, key) for key in ("observations", "regions", "columns", "crs", "files")}
    found = inspect(InspectionCreate.model_construct(**sent), limits)
    assert found.observations is not None
    return StatedRequest(
        model=with_raster_covariates(request.model, request.model.rasters),
        sampler=request.sampler,
        columns=found.observations.columns,
        places=found.columns,
        warnings=warnings,
    )
