"""Sends predictions and maps. Their work is done a chunk at a time, so a large one shares the threads with others."""

import json
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from itertools import islice

from fastapi import Response
from fastapi.responses import StreamingResponse

from isopleth.answers.formats import Document
from isopleth.posterior import Posterior
from isopleth.prediction.predictor import Predictor
from schemas.base import Notice
from schemas.geojson import Json
from service.posteriors import LoadedFit
from service.services import Services

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "geojson": "application/geo+json",
    "geotiff": "image/tiff",
    "netcdf": "application/x-netcdf",
}
DOWNLOADS = {"csv": "csv", "geotiff": "tif", "netcdf": "nc"}
WARNINGS_HEADER = "Isopleth-Warnings"
DETAILS_HEADER = "Isopleth-Warning-Details"
# Proxies commonly allow 4 kB for all the headers of an answer.
MOST_DETAIL_BYTES = 2_000
# An answer of this many chunks (a head, a table and an end) is sent whole.
CHUNKS_AHEAD = 4


def prepare(posterior: Posterior) -> Predictor:
    """A predictor past its slow first step, for `LoadedFit.derived`."""
    predictor = Predictor(posterior)
    assert predictor.conditionals
    return predictor


async def send(services: Services, fit: LoadedFit, name: str, make: Callable[[Predictor], Document]) -> Response:
    """``name`` is that of the download."""

    def start() -> tuple[Document, list[bytes]]:
        document = make(fit.derived(prepare))
        return document, list(islice(document.chunks, CHUNKS_AHEAD))

    document, first = await services.compute(start)
    headers, media_type = warning_headers(document.warnings), MEDIA_TYPES[document.format]
    if extension := DOWNLOADS.get(document.format):
        headers["Content-Disposition"] = f'attachment; filename="{name}.{extension}"'
        headers |= detail_headers(document.warnings)
    if len(first) < CHUNKS_AHEAD:
        return Response(b"".join(first), 200, headers, media_type)
    return StreamingResponse(_stream(services, first, document.chunks), 200, headers, media_type)


def warning_headers(warnings: Iterable[Notice]) -> dict[str, str]:
    """The codes of the warnings, for formats that have no place for them."""
    codes = ", ".join(dict.fromkeys(warning.code for warning in warnings))
    return {WARNINGS_HEADER: codes} if codes else {}


def detail_headers(warnings: Iterable[Notice]) -> dict[str, str]:
    """As many whole warnings as fit, for a client that saves a file and cannot read it."""
    kept: list[dict[str, object]] = []
    for warning in warnings:
        more = [*kept, warning.model_dump(include=set(Notice.model_fields))]
        kept = more if len(json.dumps(more)) <= MOST_DETAIL_BYTES else kept
    return {DETAILS_HEADER: json.dumps(kept)} if kept else {}


def other_formats(*formats: str) -> dict[int | str, Json]:
    """The `responses` of a route that answers in these formats too."""
    header = {"description": "The codes of the answer's warnings, if it has any.", "schema": {"type": "string"}}
    headers = {WARNINGS_HEADER: header}
    if "geotiff" in formats:
        description = f"With a file: its warnings as a JSON list, as many as fit in {MOST_DETAIL_BYTES:,} bytes."
        headers[DETAILS_HEADER] = header | {"description": description}
    return {200: {"content": {MEDIA_TYPES[name]: {} for name in formats}, "headers": headers}}


async def _stream(services: Services, first: list[bytes], rest: Iterator[bytes]) -> AsyncIterator[bytes]:
    yield b"".join(first)
    while (chunk := await services.compute(lambda: next(rest, None))) is not None:
        yield chunk
