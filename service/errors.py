"""The one place where errors become answers, all of them RFC 9457 documents."""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from http import HTTPStatus
from itertools import count

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import iter_route_contexts
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from isopleth.archive import UnknownFormatError
from isopleth.errors import Fault, InvalidInputError, IsoplethError, LimitExceededError
from isopleth.logs import request_id
from isopleth.storage.database import UNAVAILABLE
from schemas.base import printable
from schemas.problems import Problem, ProblemPlace
from service.validation import request_faults

log = logging.getLogger(__name__)

PROBLEM_MEDIA_TYPE = "application/problem+json"

_MAX_FAULTS = 100
_ROW = re.compile(r"/\d+(?=/|$)")


class ProblemError(HTTPException):
    """A refusal that only HTTP has a word for."""

    def __init__(self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(status, detail, headers)
        self.code = code


def fit_not_found(fit_id: str) -> ProblemError:
    return ProblemError(404, "fit_not_found", f"There is no fit '{printable(fit_id)}'. It may have been deleted.")


def answer_to(error: BaseException) -> Response:
    """The problem document for any error."""
    match error:
        case RequestValidationError():
            return _invalid(request_faults(error))
        case InvalidInputError():
            return _invalid(error.faults)
        case LimitExceededError(limit="max_queue_length"):
            return _problem(429, "limit_exceeded", str(error), {"Retry-After": "30"}, limit=error.limit)
        case LimitExceededError():
            return _problem(413, "limit_exceeded", str(error), limit=error.limit)
        case UnknownFormatError():
            return _problem(409, "newer_format", str(error))
        case IsoplethError():
            return _invalid([Fault("", str(error))])
        case ProblemError():
            return _problem(error.status_code, error.code, error.detail, error.headers)
        case HTTPException(__cause__=LimitExceededError() as cause):
            return answer_to(cause)  # FastAPI wraps whatever is raised while it reads a body.
        case HTTPException(status_code=204):
            return Response(status_code=204)  # How a dependency keeps a stream from starting.
        case HTTPException():
            return _problem(error.status_code, HTTPStatus(error.status_code).name.lower(), error.detail, error.headers)
        case ClientDisconnect():
            return _problem(400, "bad_request", "The connection closed before the whole body had come.")
        case _ if isinstance(error, UNAVAILABLE):
            log.warning("database.unavailable", extra={"reason": str(error)})
            detail = "The database cannot be reached just now. No accepted fit is lost; try again shortly."
            return _problem(503, "database_unavailable", detail, {"Retry-After": "2"})
    log.error("request.crashed", exc_info=error)
    return _problem(500, "internal_error", "The service met a fault of its own. Its log has it under this request_id.")


def handle_errors(app: FastAPI) -> None:
    """Answer the errors that are expected. `service.request_log` catches the rest."""

    async def handler(request: Request, error: Exception) -> Response:
        answer = answer_to(error)
        if answer.status_code == 405 and (methods := _methods_at(app, request.scope["path"])):
            answer.headers["Allow"] = ", ".join(sorted(methods))
        return answer

    for kind in (IsoplethError, HTTPException, RequestValidationError, ClientDisconnect, *UNAVAILABLE):
        app.add_exception_handler(kind, handler)


def _methods_at(app: FastAPI, path: str) -> set[str]:
    """Of every route at a path. The router names only those of the first."""
    routes = (route for route in iter_route_contexts(app.routes) if route.methods and route.path_regex.match(path))
    methods = {method for route in routes for method in route.methods or ()}
    return methods | {"HEAD"} if "GET" in methods else methods


def _invalid(faults: Sequence[Fault]) -> Response:
    first, others = faults[0], len(faults) - 1
    detail = f"{first.pointer}: {first.detail}" if first.pointer else first.detail
    places = [_place(fault) for fault in _of_every_column(faults)]
    return _problem(422, "invalid_input", detail + (f" ({others:,} more in 'errors')" if others else ""), errors=places)


def _of_every_column(faults: Sequence[Fault]) -> list[Fault]:
    """As many as are listed, in their order, such that the many faults of one column do not hide those of another."""
    counters: defaultdict[str, Iterator[int]] = defaultdict(count)
    ranks = [next(counters[_ROW.sub("", fault.pointer, count=1)]) for fault in faults]
    return [faults[at] for at in sorted(sorted(range(len(faults)), key=ranks.__getitem__)[:_MAX_FAULTS])]


def _place(fault: Fault) -> ProblemPlace:
    place = fault._asdict() | {"remedies": [remedy.model_dump() for remedy in fault.remedies]}
    return ProblemPlace.model_validate_json(_encodable(json.dumps(place, ensure_ascii=False)))


def _problem(
    status: int,
    code: str,
    detail: str,
    headers: Mapping[str, str] | None = None,
    *,
    errors: list[ProblemPlace] | None = None,
    limit: str | None = None,
) -> Response:
    problem = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        code=code,
        detail=_encodable(detail),
        request_id=request_id.get(),
        errors=errors,
        limit=limit,
    )
    return Response(problem.model_dump_json(exclude_none=True), status, headers, PROBLEM_MEDIA_TYPE)


def _encodable(text: str) -> str:
    """A message may repeat a client's text, and half a surrogate pair has no UTF-8 form."""
    return text.encode(errors="replace").decode()
