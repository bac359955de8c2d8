"""From pydantic's errors to faults that point into what the client sent.

Pydantic's locations also name the members of unions that it tried. Those steps are found by following each location
through the request itself, and only the member that came nearest to matching is reported.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from fastapi.exceptions import RequestValidationError

from isopleth.errors import Fault, pointer
from schemas.base import printable

Step = str | int
# One of pydantic's errors, which FastAPI passes on untyped.
ErrorDetails = Mapping[str, Any]


@dataclass(frozen=True)
class _Located:
    """An error, its real path, and the union members on the way, each with the path at which it was tried."""

    path: tuple[Step, ...]
    members: tuple[tuple[tuple[Step, ...], Step], ...]
    detail: str
    is_wrong_type: bool


def request_faults(error: RequestValidationError) -> list[Fault]:
    """The faults of a body, and of query parameters and headers, which are pointed at by name."""
    in_body = [details | {"loc": details["loc"][1:]} for details in error.errors() if details["loc"][0] == "body"]
    elsewhere = [
        Fault(pointer(*(printable(str(step)) for step in details["loc"][1:2])), _detail(details))
        for details in error.errors()
        if details["loc"][0] != "body"
    ]
    return elsewhere + faults_of(in_body, error.body)


def faults_of(errors: Sequence[ErrorDetails], sent: object) -> list[Fault]:
    located = _nearest_members([_locate(details, sent) for details in errors])
    return list(dict.fromkeys(Fault(pointer(*error.path), error.detail) for error in located))


def _locate(details: ErrorDetails, sent: object) -> _Located:
    path: list[Step] = []
    members = []
    for position, step in enumerate(details["loc"], 1):
        if (isinstance(sent, dict) and step in sent) or (
            isinstance(sent, list) and isinstance(step, int) and step < len(sent)
        ):
            sent = sent[step]
        elif position < len(details["loc"]) or details["type"] not in ("missing", "unknown_key"):
            members.append((tuple(path), step))
            continue
        path.append(printable(step) if isinstance(step, str) else step)
    return _Located(tuple(path), tuple(members), _detail(details), details["type"].endswith("_type"))


def _nearest_members(errors: list[_Located]) -> list[_Located]:
    kept = [error for error in errors if not error.members]
    unions: dict[tuple[Step, ...], dict[Step, list[_Located]]] = {}
    for error in errors:
        if error.members:
            where, member = error.members[0]
            unions.setdefault(where, {}).setdefault(member, []).append(replace(error, members=error.members[1:]))
    for members in unions.values():
        nearest = min(map(_nearest_members, members.values()), key=_distance)
        kept += nearest
    return kept


def _distance(errors: list[_Located]) -> tuple[int, int, int]:
    return sum(error.is_wrong_type for error in errors), -max(len(error.path) for error in errors), len(errors)


def _detail(details: ErrorDetails) -> str:
    if details["type"] == "json_invalid":
        return "The body is not valid JSON."
    if details["type"] == "union_tag_not_found":
        return details["msg"].replace("Unable to extract tag using discriminator", "This needs the key") + "."
    message = details["msg"].removeprefix("Value error, ")[:1000]
    if details["type"].startswith(("greater_than", "less_than")):
        message = re.sub(r"[0-9.]{20,}", lambda bound: f"{float(bound[0]):g}", message)
    return message if message.endswith((".", "?")) else f"{message}."
