"""The covariates of a fit, so that a form can ask for their values."""

import numpy as np
from fastapi import APIRouter

from isopleth.answers.steps import coefficient_steps
from isopleth.prediction.predictor import Quantity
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
    at_bare_place = predictor.geography.points(
        np.zeros((1, 2)), np.array([-1]), unknown, raster_columns=()
    ).covariate_values[0]
    regions = np.arange(len(predictor.geography.ids))
    in_regions = (
        await services.compute(predictor.geography.region_points, regions, None, dataset.num_times - 1)
    ).covariate_values
    is_needed = predictor.reads(Quantity()).required
    covariates = [
        CovariateRead(
            name=covariate.name,
            levels=None if covariate.levels is None else list(covariate.levels),
            is_coordinate=not np.isnan(value),
            raster=fit.posterior.model.rasters.get(covariate.name),
            regions_with_value=int((~np.isnan(column)).sum()),
        )
        for covariate, value, column, needed in zip(
            dataset.covariates, at_bare_place, in_regions.T, is_needed, strict=True
        )
        if needed and covariate.name != fit.posterior.model.time
    ]
    steps = await services.compute(coefficient_steps, dataset)
    return Covariates(covariates=covariates, steps=steps, warnings=fit.posterior.standing_warnings)
