"""The tables. A change here needs a migration in alembic/versions."""

from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

# The owner of what was stored without a team's key. It has a place in the queue like any team.
NO_TEAM = ""


class UtcDateTime(TypeDecorator[datetime]):
    """An aware time in UTC on both databases; SQLite by itself drops the zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
    }
)


def _fit_id() -> Column[str]:
    return Column("fit_id", Text, ForeignKey("fits.id", ondelete="CASCADE"), primary_key=True)


def _estimate() -> list[Column[float]]:
    return [Column(name, Double) for name in ("mean", "sd", "median", "lower", "upper")]


fits = Table(
    "fits",
    metadata,
    Column("id", Text, primary_key=True),
    Column("name", Text),
    Column("status", Text, nullable=False),
    Column("progress", Double, nullable=False),
    Column("stage", Text, nullable=False),
    Column("created_at", UtcDateTime, nullable=False),
    Column("started_at", UtcDateTime),
    Column("finished_at", UtcDateTime),
    Column("attempt", Integer, nullable=False),
    Column("converged", Boolean),
    Column("warnings", JSON, nullable=False),
    Column("error", JSON(none_as_null=True)),
    Column("idempotency_key", Text, unique=True),
    Column("request_digest", Text),
    Column("worker", Text),
    Column("lease_token", Text),
    Column("lease_expires_at", UtcDateTime),
    Column("team", Text, nullable=False, server_default=NO_TEAM),
    Index("ix_fits_by_age", "created_at", "id"),
    Index("ix_fits_by_status", "status", "created_at", "id"),
    Index("ix_fits_by_team_and_age", "team", "created_at", "id"),
    Index("ix_fits_by_team_and_status", "team", "status", "created_at", "id"),
)

# When a fit of each team last started. It is apart from `fits` so that deleting a fit wins its team no extra turn.
team_turns = Table(
    "team_turns",
    metadata,
    Column("team", Text, primary_key=True),
    Column("taken_at", UtcDateTime, nullable=False),
)

# A fit's plan until it ends, and then its posterior, in the format of isopleth.archive; and its upload, if kept.
archive_chunks = Table(
    "archive_chunks",
    metadata,
    _fit_id(),
    Column("kind", Text, primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

results = Table(
    "results",
    metadata,
    _fit_id(),
    Column("summary", JSON, nullable=False),
    Column("cross_validation", JSON(none_as_null=True)),
)

parameter_summaries = Table(
    "parameter_summaries",
    metadata,
    _fit_id(),
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    *_estimate(),
    Column("rhat", Double),
    Column("ess_bulk", Double),
    Column("ess_tail", Double),
)

region_summaries = Table(
    "region_summaries",
    metadata,
    _fit_id(),
    Column("region", Text, primary_key=True),
    Column("target", Text, primary_key=True),
    # As answers give it, such as 1988 or 2005-06-01; empty in a fit without time.
    Column("time", Text, primary_key=True, server_default=""),
    *_estimate(),
)

rasters = Table(
    "rasters",
    metadata,
    Column("id", Text, primary_key=True),
    Column("team", Text, nullable=False),
    Column("name", Text),
    Column("created_at", UtcDateTime, nullable=False),
    Column("bytes", BigInteger, nullable=False),
    # As in schemas.rasters.RasterFacts.
    Column("facts", JSON, nullable=False),
    Index("ix_rasters_by_team_and_age", "team", "created_at", "id"),
)

# A raster's file, in the form that isopleth.rasters.raster reads.
raster_chunks = Table(
    "raster_chunks",
    metadata,
    Column("raster_id", Text, ForeignKey("rasters.id", ondelete="CASCADE"), primary_key=True),
    Column("position", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

fit_rasters = Table(
    "fit_rasters",
    metadata,
    _fit_id(),
    Column("raster_id", Text, ForeignKey("rasters.id", ondelete="CASCADE"), primary_key=True),
    Index("ix_fit_rasters_by_raster", "raster_id"),
)

workers = Table(
    "workers",
    metadata,
    Column("name", Text, primary_key=True),
    Column("alive_until", UtcDateTime, nullable=False),
)

# Totals for /metrics, apart from `fits` so that deleting a fit does not make a counter fall.
job_totals = Table(
    "job_totals",
    metadata,
    Column("outcome", Text, primary_key=True),
    Column("up_to_seconds", Double, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("seconds", Double, nullable=False),
)

secrets = Table(
    "secrets",
    metadata,
    Column("name", Text, primary_key=True),
    Column("value", LargeBinary, nullable=False),
)
