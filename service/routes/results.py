"""What a fit was given and what it drew, as plain data."""

from collections.abc import Iterable, Iterator
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import JSONResponse, StreamingResponse

from isopleth.checks.likelihood import pointwise_log_likelihood
from isopleth.errors import invalid
from isopleth.exports.csv_text import csv_chunks
from isopleth.exports.draws import draws_csv, draws_json, draws_netcdf
from isopleth.exports.json_text import Streamed, json_chunks
from isopleth.exports.prior_curves import prior_curves
from isopleth.exports.regions import neighbour_graph, region_features
from isopleth.exports.rows import row_tables, streamed_records, with_provenance
from isopleth.privacy import may_see_rows
from schemas.results import (
    Draws,
    DrawsParams,
    NeighbourGraph,
    Observations,
    ObservationsParams,
    PriorCurves,
    RegionCollection,
)
from service.dependencies import CurrentServices, SucceededFit
from service.documents import DOWNLOADS, MEDIA_TYPES, other_formats, warning_headers
from service.errors import ProblemError
from service.posteriors import LoadedFit

router = APIRouter(prefix="/v1/fits/{fit_id}", tags=["results"])

# Each piece of an answer costs a hop to a thread, so small ones are joined.
_BYTES_PER_WRITE = 1 << 18


class _GeoJsonResponse(JSONResponse):
    media_type = MEDIA_TYPES["geojson"]


@router.get("/draws", response_model=Draws, responses=other_formats("csv", "netcdf"))
async def get_draws(fit: SucceededFit, options: Annotated[DrawsParams, Query()]) -> Response:
    """The draws of parameters and coefficients by chain, and on request those of the sites."""
    if options.log_likelihood:
        if not may_see_rows():
            raise ProblemError(
                403, "read_only_key", "A read key may not see the log-likelihood, which tells of single rows."
            )
        if options.format != "netcdf":
            raise invalid("/log_likelihood", "The log-likelihood comes only with the format netcdf.")
        rows = pointwise_log_likelihood(fit.posterior)
        return _send(fit, "draws", "netcdf", draws_netcdf(fit.posterior, with_sites=options.sites, log_likelihood=rows))
    if options.format == "csv":
        chunks = draws_csv(fit.posterior, with_sites=options.sites, with_fit=options.provenance)
        return _send(fit, "draws", "csv", chunks)
    write = draws_json if options.format == "json" else draws_netcdf
    return _send(fit, "draws", options.format, write(fit.posterior, with_sites=options.sites))


@router.get("/priors")
async def get_priors(fit: SucceededFit, services: CurrentServices) -> PriorCurves:
    """Each parameter's prior and posterior density, on a grid that covers the posterior."""
    return await services.compute(fit.derived, prior_curves)


@router.get("/graph")
async def get_graph(fit: SucceededFit, services: CurrentServices) -> NeighbourGraph:
    """Which regions are neighbours, and the pieces that the map falls into."""
    return await services.compute(neighbour_graph, fit.posterior.dataset.regions, fit.posterior.standing_warnings)


@router.get("/regions", response_model=RegionCollection, response_class=_GeoJsonResponse)
async def get_regions(fit: SucceededFit) -> Response:
    """The regions' outlines as the fit used them."""
    features = Streamed(region_features(fit.posterior.dataset.regions), batch=100)
    answer = {"type": "FeatureCollection", "warnings": fit.posterior.standing_warnings, "features": features}
    return _send(fit, "regions", "geojson", json_chunks(answer))


@router.get("/observations", response_model=Observations, responses=other_formats("csv"))
async def get_observations(fit: SucceededFit, options: Annotated[ObservationsParams, Query()]) -> Response:
    """The rows as the fit used them. A read key may not see these."""
    dataset = fit.posterior.dataset
    tables = row_tables(fit.posterior.model, dataset, options.offset, options.limit)
    if options.provenance:
        tables = (with_provenance(table, fit.id) for table in tables)
    answer = {
        "total": len(dataset.site),
        "warnings": fit.posterior.standing_warnings,
        "observations": streamed_records(tables),
    }
    chunks = csv_chunks(tables) if options.format == "csv" else json_chunks(answer)
    return _send(fit, "observations", options.format, chunks)


def _send(fit: LoadedFit, name: str, form: str, chunks: Iterable[bytes]) -> Response:
    headers = warning_headers(fit.posterior.standing_warnings)
    if extension := DOWNLOADS.get(form):
        headers["Content-Disposition"] = f'attachment; filename="{name}.{extension}"'
    return StreamingResponse(_joined(chunks), 200, headers, MEDIA_TYPES[form])


def _joined(chunks: Iterable[bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for chunk in chunks:
        waiting += chunk
        if len(waiting) >= _BYTES_PER_WRITE:
            yield bytes(waiting)
            waiting.clear()
    yield bytes(waiting)
