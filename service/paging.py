"""Cursors of lists that run from the newest to the oldest."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from isopleth.storage.database import Record

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


def position_of(cursor: str | None) -> tuple[datetime, str] | None:
    """The `created_at` and `id` of the last row of the page before."""
    if cursor is None:
        return None
    microseconds, _, last_id = cursor.partition("-")
    return _EPOCH + int(microseconds) * _MICROSECOND, last_id


def cursor_after(rows: Sequence[Record], limit: int) -> str | None:
    """For a page of the first ``limit`` rows; None if no more follow."""
    if len(rows) <= limit:
        return None
    return f"{(rows[limit - 1].created_at - _EPOCH) // _MICROSECOND}-{rows[limit - 1].id}"
