"""Completes the OpenAPI document with what is true of every route: its refusals, and the need for a key."""

from schemas.geojson import Json
from schemas.problems import Problem
from service.access import is_public
from service.errors import PROBLEM_MEDIA_TYPE
from service.uploads import move_body_schemas

_ANY_ROUTE = {
    401: "Keys are set, and the request has none that is known.",
    403: "A read key or a team's key asked for more than it may, or a foreign page called a service without keys.",
    503: "The database cannot be reached; try again after `Retry-After`.",
}
_WITH_INPUT = {
    413: "The request is past a limit, which `limit` names.",
    422: "The request cannot be used as it stands; `errors` points at each fault.",
}
_WITH_BODY = {400: "The body is malformed.", 415: "The body's type or encoding is not supported."}
_OF_A_FIT = {404: "There is no such fit, or it is another team's.", 409: "The fit's status does not allow this."}


def problems(descriptions: dict[int, str]) -> dict[int | str, Json]:
    """The `responses` of a route, for refusals of its own."""
    content = {PROBLEM_MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": text, "content": content} for status, text in descriptions.items()}


def complete(document: Json) -> Json:
    components = move_body_schemas(document)["components"]
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    components["schemas"] |= problem.pop("$defs") | {"Problem": problem}
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    key = {"type": "http", "scheme": "bearer", "description": "Needed only where the service has keys."}
    components["securitySchemes"] = {"key": key}
    for path, operations in document["paths"].items():
        if not is_public(path):
            for operation in operations.values():
                _complete_operation(path, operation)
    return document


def _complete_operation(path: str, operation: Json) -> None:
    refusals = dict(_ANY_ROUTE)
    if "requestBody" in operation:
        refusals |= _WITH_INPUT | _WITH_BODY
    if any(parameter["in"] != "path" for parameter in operation.get("parameters", [])):
        refusals |= _WITH_INPUT
    if "{fit_id}" in path or path == "/v1/comparisons":
        refusals |= _OF_A_FIT | {422: _WITH_INPUT[422]}
    if "{raster_id}" in path:
        refusals |= {404: "There is no such raster, or it is another team's.", 422: _WITH_INPUT[422]}
    answers = operation["responses"] | {str(status): answer for status, answer in problems(refusals).items()}
    operation["responses"] = dict(sorted(answers.items()))
    operation["security"] = [{"key": []}, {}]
