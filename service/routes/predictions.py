"""Predictions at coordinates and regions."""

from fastapi import APIRouter, Request, Response

from isopleth.errors import invalid, pointer
from isopleth.prediction.answers import answer
from isopleth.prediction.formats import Document
from isopleth.prediction.given import SIZE_NAMES, require_size
from isopleth.prediction.predictor import Predictor
from isopleth.prediction.single import SinglePlaces
from schemas.base import printable
from schemas.geojson import Json
from schemas.predictions import PredictionCreate, PredictionOptions, PredictionQuery, Predictions
from service.dependencies import FitId
from service.documents import MEDIA_TYPES, other_formats, send, warning_headers
from service.queries import COVARIATE, describe_query, grouped, read_query
from service.services import Services
from service.uploads import PLACE_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["predictions"])

_FORMATS = other_formats("csv", "geojson", "geotiff")
_EXAMPLES = {
    "Coordinates": {"locations": [{"lon": 10.0, "lat": 5.0}, {"lon": 12.0, "lat": 4.5}], "threshold": 0.2},
    "Regions": {"locations": [{"region": "north"}, {"region": "south"}], "target": "observation"},
}


@router.get(
    "/predictions", response_model=Predictions, responses=_FORMATS, openapi_extra=describe_query(PredictionQuery)
)
async def read_predictions(http: Request, fit_id: FitId) -> Response:
    """Predict at `lon` and `lat`, or at a `region`; both may repeat. With neither, predict every region."""
    services: Services = http.app.state.services
    fit = await services.succeeded_fit(fit_id)
    # One place is sooner predicted here than handed to a thread, and so never waits behind a map that is being drawn.
    single: SinglePlaces | None = fit.peek(SinglePlaces)
    key = http.scope["query_string"]
    if single and (content := single.recall(key)):
        return Response(content, 200, warning_headers(single.warnings), MEDIA_TYPES["json"])
    query = read_query(http, PredictionQuery, fit.posterior.model.covariates, by_place=True)
    is_plain = (
        len(http.query_params) == len(http.query_params.multi_items()) and not SIZE_NAMES & http.query_params.keys()
    )
    if single and is_plain and (content := single.answer(query, key, f"/{COVARIATE}")):
        return Response(content, 200, warning_headers(single.warnings), MEDIA_TYPES["json"])

    def make(predictor: Predictor) -> Document:
        fit.derived(lambda _: SinglePlaces(predictor), key=SinglePlaces)
        options = {name: getattr(query, name) for name in (*PredictionOptions.model_fields, "crs")}
        request = PredictionCreate(locations=_rows(http, query, predictor), **options)
        return answer(predictor, request, services.settings, f"/{COVARIATE}")

    return await send(services, fit, "predictions", make)


@router.post(
    "/predictions",
    response_model=Predictions,
    responses=_FORMATS,
    openapi_extra=describe_body(PredictionCreate, PLACE_PARTS, _EXAMPLES),
)
async def create_predictions(http: Request, fit_id: FitId) -> Response:
    """Predict at many places, sent as JSON or as a file, each with its own covariates. Nothing is stored."""
    services: Services = http.app.state.services
    fit = await services.succeeded_fit(fit_id)
    if unread := next(iter(http.query_params), None):
        raise invalid(pointer(printable(unread)), "A POST takes its options in the body, not in the address.")
    request = (await read_body(http, PredictionCreate, PLACE_PARTS, services.settings)).request
    return await send(services, fit, "predictions", lambda predictor: answer(predictor, request, services.settings))


def _rows(http: Request, query: PredictionQuery, predictor: Predictor) -> list[Json] | None:
    """The places of a query, in its order, as the rows of a POST."""
    if len(query.lon) != len(query.lat):
        detail = f"Each 'lon' needs its 'lat', but there are {len(query.lon)} and {len(query.lat)}."
        raise invalid("/lat" if len(query.lat) < len(query.lon) else "/lon", detail)
    places = {
        "lon": ({"lon": lon, "lat": lat} for lon, lat in zip(query.lon, query.lat, strict=True)),
        "region": ({"region": region} for region in query.region),
    }
    rows: list[Json] = [next(places[key]) for key, _ in http.query_params.multi_items() if key in places]
    rows = rows or [{"region": region} for region in predictor.geography.ids]
    if not rows:
        raise invalid("/lon", "This fit has no regions to predict. Give 'lon' and 'lat'.")
    names = [covariate.name for covariate in predictor.dataset.covariates]
    for key, values in grouped(http).items():
        if key in SIZE_NAMES:
            require_size(predictor, key)
            _fill(rows, getattr(predictor.posterior.model, key) or key, getattr(query, key), key)
        elif key.startswith(COVARIATE) and len(values) > 1:
            if key.removeprefix(COVARIATE) not in names:
                raise invalid(pointer(printable(key)), "The model has no such covariate.")
            _fill(rows, key.removeprefix(COVARIATE), values, key)
    return rows


def _fill(rows: list[Json], column: str, values: list[Json], key: str) -> None:
    if len(values) not in (1, len(rows)):
        detail = f"Give '{printable(key)}' once, or once for each of the {len(rows):,} places."
        raise invalid(pointer(printable(key)), detail)
    for number, row in enumerate(rows):
        row[column] = values[number % len(values)]
