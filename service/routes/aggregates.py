"""Means over polygons and groups of regions."""

from fastapi import APIRouter, Request, Response

from isopleth.answers.aggregates import aggregate
from schemas.aggregates import AggregateCreate, Aggregates
from service.dependencies import CurrentServices, SucceededFit
from service.documents import other_formats, send
from service.uploads import PLACE_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["maps"])

_PARTS = {
    "polygons": "The areas: GeoJSON, a zipped shapefile or a GeoPackage.",
    "points": PLACE_PARTS["locations"],
    "population": "A GeoTIFF of people a cell, which is not stored.",
}
_WEST = {"type": "Polygon", "coordinates": [[[9, 4], [11, 4], [11, 6], [9, 6], [9, 4]]]}
_EXAMPLES = {
    "Polygons": {
        "polygons": {"type": "FeatureCollection", "features": [{"type": "Feature", "id": "west", "geometry": _WEST}]},
        "threshold": 0.1,
    },
    "Groups of regions": {"groups": {"upland": ["north", "east"], "lowland": ["south", "west"]}, "weighting": "size"},
}


@router.post(
    "/aggregates",
    response_model=Aggregates,
    responses=other_formats("csv", "geojson"),
    openapi_extra=describe_body(AggregateCreate, _PARTS, _EXAMPLES),
)
async def create_aggregates(http: Request, services: CurrentServices, fit: SucceededFit) -> Response:
    """The posterior of the weighted mean or total over each area, and the probability that it is the highest."""
    request = (await read_body(http, AggregateCreate, _PARTS, services.settings)).request
    people, model = await services.population(request.population), fit.posterior.model
    if people is None and request.points is None and request.weighting is None:
        people = await services.prepare(services.rasters.population_of, model)
    return await send(
        services, fit, "aggregates", lambda predictor: aggregate(predictor, request, services.settings, people)
    )
