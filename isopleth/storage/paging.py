"""Pages of a table that has a `team`, from its newest row to its oldest."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, Select, Table, literal, select, tuple_

from isopleth.storage.tables import UtcDateTime

# The `created_at` and `id` of the last row of the page before.
Position = tuple[datetime, str]


def newest_first(
    table: Table, columns: Iterable[ColumnElement[Any]], before: Position | None, limit: int, team: str | None
) -> Select[*tuple[Any, ...]]:
    """The rows of one team, or of every team if it is None."""
    page = select(*columns).order_by(table.c.created_at.desc(), table.c.id.desc()).limit(limit)
    if team is not None:
        page = page.where(table.c.team == team)
    if before is not None:
        last = tuple_(literal(before[0], UtcDateTime), literal(before[1]))
        page = page.where(tuple_(table.c.created_at, table.c.id) < last)
    return page
