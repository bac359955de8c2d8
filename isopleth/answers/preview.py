"""Pools a request's rows by place, without fitting them."""

from collections.abc import Mapping

import numpy as np

from isopleth.exports.regions import region_features
from isopleth.inputs.fit_request import prepare_dataset
from isopleth.inputs.rasters.columns import with_raster_covariates
from isopleth.limits import Limits
from isopleth.rasters.raster import Raster
from schemas.model import ModelSpec
from schemas.previews import PooledPlace, Preview, PreviewCreate
from schemas.results import RegionFeature


def model_of(request: PreviewCreate) -> ModelSpec:
    """One that reads and places the rows as asked."""
    field = {"type": "gp" if request.pool_by == "point" else "iid"}
    return ModelSpec.model_validate(request.model.model_dump() | {"field": field})


def preview(request: PreviewCreate, limits: Limits, rasters: Mapping[str, Raster] | None = None) -> Preview:
    model = with_raster_covariates(model_of(request), rasters or {})
    dataset, warnings = prepare_dataset(request, model, limits, rasters=rasters)
    seen = ~np.isnan(dataset.response)
    rows, totals, sizes = (
        np.bincount(dataset.site, weights, dataset.num_sites)
        for weights in (None, np.where(seen, dataset.response, 0), seen * dataset.size)
    )
    ids = dataset.regions.ids if dataset.regions is not None and request.pool_by != "point" else None
    places = []
    for site in np.flatnonzero(rows):
        lon, lat = (None, None) if ids else dataset.coordinates[site].tolist()
        pooled = {"rows": rows[site].item(), "total": totals[site].item(), "size": sizes[site].item()}
        places.append(PooledPlace(region=ids[site] if ids else None, lon=lon, lat=lat, **pooled))
    return Preview(
        places=places,
        regions=[RegionFeature.model_validate(feature) for feature in region_features(dataset.regions)],
        time=None if dataset.axis is None or model.time is None else dataset.axis.describe(model.time),
        warnings=warnings,
    )
