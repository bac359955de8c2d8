"""The covariates of a fit, so that a form can ask for their values."""

import numpy as np
from fastapi import APIRouter

from isopleth.prediction.notices import of_fit
from schemas.covariates import CovariateRead, Covariates
from service.dependencies import CurrentServices, SucceededFit
from service.documents import prepare

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["results"])


@router.get("/covariates")
async def get_covariates(fit: SucceededFit, services: CurrentServices) -> Covariates:
    """Each covariate's levels, and whether places bring their own values."""
    predictor = await services.compute(fit.derived, prepare)
    dataset = fit.posterior.dataset
    unknown = np.full(len(dataset.covariates), np.nan)
    at_bare_place = predictor.points(np.zeros((1, 2)), np.array([-1]), unknown).covariate_values[0]
    in_regions = dataset.regions.covariate_values if dataset.regions else unknown[None]
    covariates = [
        CovariateRead(
            name=covariate.name,
            levels=None if covariate.levels is None else list(covariate.levels),
            is_coordinate=not np.isnan(value),
            regions_with_value=int((~np.isnan(column)).sum()),
        )
        for covariate, value, column in zip(dataset.covariates, at_bare_place, in_regions.T, strict=True)
    ]
    return Covariates(covariates=covariates, warnings=of_fit(fit.posterior))
