"""From an HTTP body (JSON or multipart, gzipped or not) to a validated request, and how OpenAPI describes one."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException

from isopleth.errors import invalid, pointer
from isopleth.inputs.files.compressed import GZIP_MARK, gunzip
from isopleth.inputs.json_text import parse_json
from isopleth.limits import Limits
from schemas.base import printable, unknown_key_hint
from schemas.geojson import Json, UploadedFile
from service.multipart import as_text, split_parts

_FORMATS = "CSV, TSV, xlsx, Stata, GeoJSON, KML, a zipped shapefile or a GeoPackage"
_RASTER, _ANY_RASTER = "raster.", "raster.NAME"
FIT_PARTS = {
    "observations": f"The rows: {_FORMATS}.",
    "regions": "The polygons: GeoJSON, TopoJSON, KML, KMZ, a zipped shapefile or a GeoPackage.",
    "neighbours": "A table of two columns of IDs, or an adjacency matrix with IDs in its first row.",
    _ANY_RASTER: "A part `raster.NAME` for each covariate NAME: a GeoTIFF, NetCDF, or a table of grid points.",
}
REFIT_PARTS = {_ANY_RASTER: FIT_PARTS[_ANY_RASTER]}
PLACE_PARTS = {"locations": f"The places: {_FORMATS}."}

_MAX_PARTS = 16
# More than the options of any model have, with a prior for each of its coefficients.
_MOST_OPTIONS = 20_000


@dataclass(frozen=True)
class Received[Schema: BaseModel]:
    """A validated request, and the bytes of its parts (a JSON body is the part `spec`)."""

    request: Schema
    parts: Mapping[str, bytes]

    @property
    def rasters(self) -> dict[str, bytes]:
        """The parts `raster.NAME`, by that name."""
        return {name.removeprefix(_RASTER): part for name, part in self.parts.items() if name.startswith(_RASTER)}

    @property
    def other_parts(self) -> dict[str, bytes]:
        return {name: part for name, part in self.parts.items() if not name.startswith(_RASTER)}

    @property
    def digest(self) -> str:
        """Equal for equal content, whatever the compression or the multipart boundary."""
        hashes = (
            name.encode(errors="replace") + hashlib.sha256(self.parts[name]).digest() for name in sorted(self.parts)
        )
        return hashlib.sha256(b"".join(hashes)).hexdigest()


async def read_body[Schema: BaseModel](
    http: Request, schema: type[Schema], parts: Mapping[str, str], limits: Limits
) -> Received[Schema]:
    """Validate a body as ``schema``. In a multipart body, each of ``parts`` is a file for the key of its name."""
    media_type = http.headers.get("content-type", "").partition(";")[0].strip().lower()
    is_json = media_type == "application/json" or media_type.endswith("+json")
    if not is_json and media_type != "multipart/form-data":
        raise HTTPException(415, "Send 'Content-Type: application/json', or files as multipart/form-data.")
    encoding = http.headers.get("content-encoding", "identity").strip().lower()
    if encoding not in ("identity", "gzip", "x-gzip"):
        detail = f"The Content-Encoding '{printable(encoding)}' is not supported; gzip is."
        raise HTTPException(415, detail, {"Accept-Encoding": "gzip"})
    body = await http.body()
    if encoding != "identity" or body.startswith(GZIP_MARK):
        body = await run_in_threadpool(gunzip, body, "", limits)
    contents = {"spec": body}
    if not is_json:
        contents = await run_in_threadpool(_split, body, http.headers["content-type"], ["spec", *parts], limits)
    return Received(await run_in_threadpool(validate_parts, schema, contents, parts, limits), contents)


def _split(body: bytes, content_type: str, known: Sequence[str], limits: Limits) -> dict[str, bytes]:
    contents: dict[str, bytes] = {}
    takes_rasters = _ANY_RASTER in known
    for part in split_parts(body, content_type, _MAX_PARTS + limits.max_covariates * takes_rasters):
        name, content = part.name, part.content.getvalue()
        if name not in known and not (takes_rasters and name.startswith(_RASTER)):
            raise invalid(pointer(printable(name)), unknown_key_hint(name, list(known)))
        if name in contents:
            detail = f"The part '{printable(name)}' was sent twice. Send a shapefile as one zip of all its files."
            raise invalid(pointer(name), detail)
        # A browser sends an empty, nameless part for a file input that was left alone.
        if content or part.has_file_name:
            contents[name] = as_text(content).encode() if name == "spec" and not part.has_file_name else content
    return contents


def validate_parts[Schema: BaseModel](
    schema: type[Schema], contents: Mapping[str, bytes], parts: Collection[str], limits: Limits, changes: Json = None
) -> Schema:
    """``changes`` take the place of keys of the part `spec`."""
    spec = parse_json(contents.get("spec", b"{}"), "", limits)
    if not isinstance(spec, dict):
        raise invalid("", "The request must be a JSON object.")
    _check_options(spec, parts, limits)
    for name in sorted(name for name in contents if name != "spec" and not name.startswith(_RASTER)):
        if spec.get(name) is not None:
            raise invalid(pointer(name), f"'{name}' was sent both as a file and in 'spec'. Send it once.")
        spec[name] = UploadedFile(contents[name])
    return validate(schema, spec | (changes or {}))


def validate[Schema: BaseModel](schema: type[Schema], spec: dict[str, Json]) -> Schema:
    try:
        return schema.model_validate(spec)
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False, include_context=False)
        raise RequestValidationError(
            [fault | {"loc": ("body", *fault["loc"])} for fault in faults], body=spec
        ) from None


def _check_options(spec: dict[str, Json], parts: Collection[str], limits: Limits) -> None:
    """Options are validated one by one, each with an error of its own, so they cannot be as many as data are."""
    options = {key: value for key, value in islice(spec.items(), _MOST_OPTIONS + 1) if key not in (*parts, "groups")}
    # Only the keys of `neighbours` are options.
    if isinstance(neighbours := spec.get("neighbours"), dict):
        options["neighbours"] = list(islice(neighbours, _MOST_OPTIONS))
    if _count_values(options, _MOST_OPTIONS) > _MOST_OPTIONS:
        raise invalid("", f"The request has over {_MOST_OPTIONS:,} values apart from its data. Is a key misspelt?")
    most_members = 2 * (limits.max_places + limits.max_areas)
    if (num_members := _count_values(spec.get("groups"), most_members)) > most_members:
        limits.check("max_places", num_members, "members of groups or more")


def _count_values(document: Json, most: int) -> int:
    """The values at every depth, counted until they pass ``most``."""
    count, pending = 0, [document]
    while pending and count <= most:
        if isinstance(value := pending.pop(), list | dict):
            count += len(value)
            pending += islice(value.values() if isinstance(value, dict) else value, most)
    return count


def describe_body(
    schema: type[BaseModel], parts: Mapping[str, str], examples: Mapping[str, Json] | None = None
) -> Json:
    """The `openapi_extra` of a route that calls `read_body`. `move_body_schemas` completes the document."""
    described = schema.model_json_schema(ref_template="#/components/schemas/{model}")
    definitions = described.pop("$defs", {}) | {schema.__name__: described}
    as_json: Json = {"schema": {"$ref": f"#/components/schemas/{schema.__name__}"}}
    if examples:
        as_json["examples"] = {name: {"summary": name, "value": value} for name, value in examples.items()}
    spec = {"spec": {"type": "string", "description": "The JSON request, less what is sent as files."}}
    files = {name: {"type": "string", "format": "binary", "description": text} for name, text in parts.items()}
    others = {"additionalProperties": files.pop(_ANY_RASTER)} if _ANY_RASTER in files else {}
    as_form = {"schema": {"type": "object", "properties": spec | files, **others}}
    content = {"application/json": as_json, "multipart/form-data": as_form}
    return {"requestBody": {"required": True, "content": content}, "x-body-schemas": definitions}


def move_body_schemas(document: Json) -> Json:
    """Move the schemas that `describe_body` left on operations to the components of an OpenAPI document."""
    components = document.setdefault("components", {}).setdefault("schemas", {})
    for operations in document["paths"].values():
        for operation in operations.values():
            for name, definition in operation.pop("x-body-schemas", {}).items():
                components.setdefault(name, definition)
    return document
