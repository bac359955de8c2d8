"""Predictions at coordinates and regions."""

from typing import NamedTuple

from fastapi import APIRouter, Request, Response

from isopleth.answers.asked import read_request, request_places
from isopleth.answers.asking import SIZE_NAMES, Asking
from isopleth.answers.formats import Document
from isopleth.answers.predictions import answer, write
from isopleth.errors import invalid, pointer
from isopleth.inputs.places import Places
from isopleth.prediction.predictor import Predictor, Quantity
from isopleth.privacy import may_see_rows
from schemas.base import printable
from schemas.geojson import Json
from schemas.predictions import PredictionCreate, PredictionQuery, Predictions
from service.dependencies import FitId
from service.documents import MEDIA_TYPES, other_formats, prepare, send, warning_headers
from service.queries import COVARIATE, describe_query, grouped, read_query
from service.services import Services
from service.uploads import PLACE_PARTS, describe_body, read_body

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["predictions"])


REGION_ANSWERS_KEPT, REGION_PLACES_KEPT, LONGEST_KEY = 4096, 512, 500

_FORMATS = other_formats("csv", "geojson", "geotiff")
_EXAMPLES = {
    "Coordinates": {"locations": [{"lon": 10.0, "lat": 5.0}, {"lon": 12.0, "lat": 4.5}], "threshold": 0.2},
    "Regions": {"locations": [{"region": "north"}, {"region": "south"}], "target": "observation"},
}


class _Kept(NamedTuple):
    """Regions are few, so a fit keeps its answers about single ones, and each as it was read, for other questions."""

    answers: dict[bytes, tuple[bytes, dict[str, str]]]
    places: dict[tuple[Quantity, str], Places]


@router.get(
    "/predictions", response_model=Predictions, responses=_FORMATS, openapi_extra=describe_query(PredictionQuery)
)
async def read_predictions(http: Request, fit_id: FitId) -> Response:
    """Predict at `lon` and `lat`, or at a `region`; both may repeat. With neither, predict every region."""
    services: Services = http.app.state.services
    fit = await services.succeeded_fit(fit_id)
    kept = fit.peek(_Kept)
    key = bytes([may_see_rows()]) + http.scope["query_string"]
    if kept and key in kept.answers:
        return Response(kept.answers[key][0], 200, kept.answers[key][1], MEDIA_TYPES["json"])
    query = read_query(http, PredictionQuery, fit.posterior, by_place=True)
    is_quick = kept is not None and _is_quick(fit.peek(prepare), query)
    is_kept = is_quick and bool(query.region) and len(key) <= LONGEST_KEY

    def make(predictor: Predictor) -> Document:
        fit.derived(lambda _: _Kept({}, {}), key=_Kept)
        asking = Asking(predictor, query, services.settings, f"/{COVARIATE}")
        request = PredictionCreate(locations=_rows(http, query, asking), crs=query.crs, format=query.format)
        places = None
        if is_kept and (places := kept.places.get(sent := (asking.quantity, repr(request.locations)))) is None:
            _keep(kept.places, sent, places := request_places(asking, request), REGION_PLACES_KEPT)
        return write(asking, read_request(asking, request, places), query.format)

    if not is_quick:
        return await send(services, fit, "predictions", make)
    # One place is sooner predicted here than handed to a thread, and so never waits behind a map that is being drawn.
    document = make(fit.peek(prepare))
    content, headers = b"".join(document.chunks), warning_headers(document.warnings)
    if is_kept:
        _keep(kept.answers, key, (content, headers), REGION_ANSWERS_KEPT)
    return Response(content, 200, headers, MEDIA_TYPES["json"])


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


def _is_quick(predictor: Predictor, query: PredictionQuery) -> bool:
    """Whether a query is for one place at one time, and will hold up the event loop for only about a millisecond."""
    if len(query.region) + len(query.lon) != 1 or query.format != "json" or query.target == "observation" or query.crs:
        return False
    reads = predictor.reads(Quantity())
    if len(query.time) > 1 or (query.region and not query.time and predictor.dataset.axis is not None):
        return False
    # An unknown ID starts a search for near matches, and a `gp` is averaged over many points of an area.
    if query.region and (
        query.region[0] not in predictor.geography.ids or (query.support == "area" and reads.coordinates)
    ):
        return False
    # A raster may first have to be fetched from the database.
    rasters = predictor.dataset.rasters
    return predictor.is_quick() and (query.target == "field" or all(name in query.covariates for name in rasters))


def _keep[Key, Value](kept: dict[Key, Value], key: Key, value: Value, most: int) -> None:
    if len(kept) >= most:
        del kept[next(iter(kept))]
    kept[key] = value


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
