"""Sends predictions and maps. Their work is done a chunk at a time, so a large one shares the threads with others."""

from collections.abc import AsyncIterator, Callable, Iterable, Iterator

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
        return document, [chunk for _, chunk in zip(range(CHUNKS_AHEAD), document.chunks, strict=False)]

    document, first = await services.compute(start)
    headers, media_type = warning_headers(document.warnings), MEDIA_TYPES[document.format]
    if extension := DOWNLOADS.get(document.format):
        headers["Content-Disposition"] = f'attachment; filename="{name}.{extension}"'
    if len(first) < CHUNKS_AHEAD:
        return Response(b"".join(first), 200, headers, media_type)
    return StreamingResponse(_stream(services, first, document.chunks), 200, headers, media_type)


def warning_headers(warnings: Iterable[Notice]) -> dict[str, str]:
    """The codes of the warnings, for formats that have no place for them."""
    codes = ", ".join(dict.fromkeys(warning.code for warning in warnings))
    return {WARNINGS_HEADER: codes} if codes else {}


def other_formats(*formats: str) -> dict[int | str, Json]:
    """The `responses` of a route that answers in these formats too."""
    header = {"description": "The codes of the answer's warnings, if it has any.", "schema": {"type": "string"}}
    return {200: {"content": {MEDIA_TYPES[name]: {} for name in formats}, "headers": {WARNINGS_HEADER: header}}}


async def _stream(services: Services, first: list[bytes], rest: Iterator[bytes]) -> AsyncIterator[bytes]:
    yield b"".join(first)
    while (chunk := await services.compute(lambda: next(rest, None))) is not None:
        yield chunk
