"""Predictions at coordinates and regions."""

from fastapi import APIRouter, Request, Response

from isopleth.answers.asked import read_request
from isopleth.answers.asking import SIZE_NAMES, Asking
from isopleth.answers.formats import Document
from isopleth.answers.predictions import answer, write
from isopleth.answers.query import QueryReader
from isopleth.errors import invalid, pointer
from isopleth.prediction.predictor import Predictor
from schemas.base import printable
from schemas.geojson import Json
from schemas.predictions import PredictionCreate, PredictionQuery, Predictions
from service.callers import current_caller
from service.dependencies import FitId, MaySeeRows
from service.documents import MEDIA_TYPES, other_formats, prepare, send, warning_headers
from service.queries import COVARIATE, describe_query, grouped, read_query
from service.services import Services
from service.uploads import PLACE_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["predictions"])

REGION_ANSWERS_KEPT, LONGEST_KEY = 4096, 500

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
    may_see_rows, prefix, reader = current_caller.get().may_see_rows, f"/{COVARIATE}", fit.peek(QueryReader)
    key = bytes([may_see_rows]) + http.scope["query_string"]
    # Regions are few, so the answers about single ones are kept.
    kept: dict[bytes, tuple[bytes, dict[str, str]]] = fit.peek("region answers")
    if kept and key in kept:
        return Response(kept[key][0], 200, kept[key][1], MEDIA_TYPES["json"])
    query = read_query(http, PredictionQuery, fit.posterior, by_place=True)
    is_plain = (
        len(http.query_params) == len(http.query_params.multi_items()) and not SIZE_NAMES & http.query_params.keys()
    )
    # One place is sooner predicted here than handed to a thread, and so never waits behind a map that is being drawn.
    if reader and is_plain and query.format == "json":
        asking = Asking(fit.peek(prepare), query, services.settings, prefix)
        if asked := reader.read(asking, query):
            document = write(asking, asked, "json", may_see_rows=may_see_rows)
            content, headers = b"".join(document.chunks), warning_headers(document.warnings)
            if query.region and len(key) <= LONGEST_KEY:
                if len(kept) >= REGION_ANSWERS_KEPT:
                    del kept[next(iter(kept))]
                kept[key] = content, headers
            return Response(content, 200, headers, MEDIA_TYPES["json"])

    def make(predictor: Predictor) -> Document:
        fit.derived(lambda _: {}, key="region answers")
        fit.derived(lambda _: QueryReader(predictor), key=QueryReader)
        asking = Asking(predictor, query, services.settings, prefix)
        request = PredictionCreate(locations=_rows(http, query, asking), crs=query.crs, format=query.format)
        return write(asking, read_request(asking, request), query.format, may_see_rows=may_see_rows)

    return await send(services, fit, "predictions", make)


@router.post(
    "/predictions",
    response_model=Predictions,
    responses=_FORMATS,
    openapi_extra=describe_body(PredictionCreate, PLACE_PARTS, _EXAMPLES),
)
async def create_predictions(http: Request, fit_id: FitId, may_see_rows: MaySeeRows) -> Response:
    """Predict at many places, sent as JSON or as a file, each with its own covariates. Nothing is stored."""
    services: Services = http.app.state.services
    fit = await services.succeeded_fit(fit_id)
    if unread := next(iter(http.query_params), None):
        raise invalid(pointer(printable(unread)), "A POST takes its options in the body, not in the address.")
    request = (await read_body(http, PredictionCreate, PLACE_PARTS, services.settings)).request
    return await send(
        services,
        fit,
        "predictions",
        lambda predictor: answer(predictor, request, services.settings, may_see_rows=may_see_rows),
    )


def _rows(http: Request, query: PredictionQuery, asking: Asking) -> list[Json]:
    """The places of a query, in its order, as the rows of a POST."""
    if len(query.lon) != len(query.lat):
        detail = f"Each 'lon' needs its 'lat', but there are {len(query.lon)} and {len(query.lat)}."
        raise invalid("/lat" if len(query.lat) < len(query.lon) else "/lon", detail)
    places = {
        "lon": ({"lon": lon, "lat": lat} for lon, lat in zip(query.lon, query.lat, strict=True)),
        "region": ({"region": region} for region in query.region),
    }
    rows: list[Json] = [next(places[key]) for key, _ in http.query_params.multi_items() if key in places]
    predictor = asking.predictor
    rows = rows or ([{"region": region} for region in predictor.geography.ids] if asking.reads.place else [{}])
    if not rows:
        raise invalid("/lon", "This fit has no regions to predict. Give 'lon' and 'lat'.")
    names = [covariate.name for covariate in predictor.dataset.covariates]
    for key, values in grouped(http).items():
        if key in SIZE_NAMES:
            asking.require_size(key)
            _fill(rows, predictor.posterior.model.size_column or key, getattr(query, key), key)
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
