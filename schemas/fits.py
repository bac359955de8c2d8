"""A fit, as a job that clients follow."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from schemas.base import Answer, Notice, Options

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED = ("succeeded", "failed", "cancelled")


class Failure(Answer):
    """Why a fit failed."""

    code: str
    """`sampling_failed`, `time_limit`, `memory_limit`, `worker_lost` or `internal_error`."""
    detail: str
    """What happened and what to do about it, for people."""


class FitRead(Answer):
    """A fit. Once accepted, it ends as succeeded, failed or cancelled, exactly once."""

    id: str
    """The fit's identifier."""
    name: str | None
    """The name that the request gave."""
    team: str | None = None
    """The team whose key submitted it; null if it was not a team's key."""
    status: Status
    """Where the fit stands; the last three are final."""
    progress: float
    """From 0 to 1."""
    stage: str
    """What the fit is doing, for people."""
    created_at: datetime
    """When it was accepted."""
    started_at: datetime | None
    """When its latest attempt began."""
    finished_at: datetime | None
    """When it ended."""
    attempt: int
    """0 until it first runs, then 1, and one more each time that its worker is lost."""
    converged: bool | None
    """Whether the posterior has converged; null unless the fit has succeeded."""
    warnings: list[Notice]
    """What was assumed, and any reason for doubt."""
    error: Failure | None
    """Why it failed; null unless it has."""
    links: dict[str, str]
    """The paths of the fit (`self`) and of what can be asked of it now."""


class FitPage(Answer):
    """Some fits, newest first."""

    fits: list[FitRead]
    """The fits of this page."""
    next_cursor: str | None
    """Send this as `cursor` for the next page; null on the last."""


class PageParams(Options):
    limit: Annotated[int, Field(ge=1, le=1000)] = 50
    """The most on a page."""
    cursor: Annotated[str, Field(pattern=r"^[0-9]{1,17}-[0-9a-f]{32}$")] | None = None
    """The `next_cursor` of the page before."""


class FitPageParams(PageParams):
    status: Status | None = None
    """List only fits with this status."""


class WaitParams(Options):
    wait: Annotated[float, Field(ge=0, le=60)] = 0
    """Hold the answer until the fit ends or this many seconds pass."""
