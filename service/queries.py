"""Query strings with keys that repeat and keys like `covariate.NAME`, which FastAPI's own parameters cannot express."""

from functools import cache
from typing import get_origin

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError

from isopleth.errors import invalid, pointer
from isopleth.posterior import Posterior
from schemas.base import printable, unknown_key_hint
from schemas.geojson import Json

COVARIATE = "covariate."


def read_query[Schema: BaseModel](
    http: Request, schema: type[Schema], posterior: Posterior, by_place: bool = False
) -> Schema:
    """Validate the query as ``schema``, for one fit.

    With ``by_place``, a covariate may repeat, and is then left to the caller.
    """
    repeats, sent, covariates = _keys(schema), {}, {}
    for key, values in grouped(http).items():
        where = pointer(printable(key))
        if key not in repeats and not key.startswith(COVARIATE):
            is_covariate = any(covariate.name == key for covariate in posterior.dataset.covariates)
            hint = f"Give it as '{COVARIATE}{printable(key)}'." if is_covariate else unknown_key_hint(key, [*repeats])
            raise invalid(where, "In a query, give the time as 'time'." if key == posterior.model.time else hint)
        if len(values) > 1 and not repeats.get(key, by_place):
            raise invalid(where, f"'{printable(key)}' was given {len(values)} times. Give it once.")
        if key in repeats:
            sent[key] = values if repeats[key] else values[0]
        elif len(values) == 1:
            covariates[key.removeprefix(COVARIATE)] = values[0]
    try:
        return schema.model_validate({**sent, "covariates": covariates})
    except ValidationError as error:
        faults = error.errors(include_url=False, include_input=False, include_context=False)
        raise RequestValidationError([fault | {"loc": ("query", *fault["loc"])} for fault in faults]) from None


def grouped(http: Request) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for key, value in http.query_params.multi_items():
        groups.setdefault(key, []).append(value)
    return groups


def describe_query(schema: type[BaseModel]) -> Json:
    """The `openapi_extra` of a route that calls `read_query`."""
    described = schema.model_json_schema()
    parameters = []
    for name, field in described["properties"].items():
        # A query has no null: an option is simply left out.
        kinds = [kind for kind in field.get("anyOf", []) if kind.get("type") != "null"]
        kind = (
            kinds[0] if kinds else {key: value for key, value in field.items() if key not in ("title", "description")}
        )
        parameter = {"name": name, "in": "query", "description": field["description"], "schema": kind}
        if "prefixItems" in kind:
            parameter |= {"explode": False, "schema": {"items": {"type": "number"}} | kind}
        if name == "covariates":
            parameter["description"] += " Each is a key of its own: `covariate.NAME=VALUE`."
            names = {"pattern": r"^covariate\..+"}
            parameter["schema"] = {"type": "object", "propertyNames": names, "additionalProperties": {"type": "string"}}
        parameters.append(parameter | {"required": name in described.get("required", [])})
    return {"parameters": parameters}


@cache
def _keys(schema: type[BaseModel]) -> dict[str, bool]:
    """Whether each key may repeat."""
    fields = schema.model_fields
    return {name: get_origin(field.annotation) is list for name, field in fields.items() if name != "covariates"}
