"""Errors, as RFC 9457 documents."""

from pydantic import Field

from schemas.base import Answer, Remedies


class ProblemPlace(Answer):
    """One thing wrong with a request."""

    pointer: str
    """Its place: a JSON pointer into the body, or `/` and the name of a query parameter or header."""
    detail: str
    """What is wrong there, and how to mend it."""
    remedies: Remedies = Field(default_factory=list)
    """How to mend it, for programs."""
    line: int | None = None
    """Its line in a file, counted from 1."""
    gist: str | None = None
    """If `detail` has notes on the line or on the number of such faults, the rest of it, which like faults share."""


class Problem(Answer):
    """Why a request was refused."""

    type: str = "about:blank"
    """Always `about:blank`; `code` tells problems of one status apart."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    code: str
    """A stable name for programs, such as `invalid_input` or `limit_exceeded`."""
    detail: str
    """What happened and what to do about it, for people."""
    request_id: str | None = None
    """Finds this request in the service's logs."""
    errors: list[ProblemPlace] | None = None
    """In a 422, each fault and its place."""
    limit: str | None = None
    """In a 413 or 429, the limit that was passed; its setting is `ISOPLETH_` and this name in capitals."""
