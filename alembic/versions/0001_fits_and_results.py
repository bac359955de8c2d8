"""Fits, their results, and what workers and API processes share."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TIME = sa.DateTime(timezone=True)
ESTIMATE = ("mean", "sd", "median", "lower", "upper")


def _create_child_of_fits(table: str, keys: list[sa.Column], *columns: sa.Column) -> None:
    op.create_table(
        table,
        sa.Column("fit_id", sa.Text),
        *keys,
        *columns,
        sa.PrimaryKeyConstraint("fit_id", *(key.name for key in keys), name=f"pk_{table}"),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name=f"fk_{table}_fit_id", ondelete="CASCADE"),
    )


def upgrade() -> None:
    op.create_table(
        "fits",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("name", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("progress", sa.Double, nullable=False),
        sa.Column("stage", sa.Text, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("started_at", TIME),
        sa.Column("finished_at", TIME),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("converged", sa.Boolean),
        sa.Column("warnings", sa.JSON, nullable=False),
        sa.Column("error", sa.JSON),
        sa.Column("idempotency_key", sa.Text, unique=True),
        sa.Column("request_digest", sa.Text),
        sa.Column("worker", sa.Text),
        sa.Column("lease_token", sa.Text),
        sa.Column("lease_expires_at", TIME),
    )
    op.create_index("ix_fits_by_age", "fits", ["created_at", "id"])
    op.create_index("ix_fits_by_status", "fits", ["status", "created_at", "id"])
    _create_child_of_fits(
        "archive_chunks",
        [sa.Column("kind", sa.Text), sa.Column("position", sa.Integer)],
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    if op.get_bind().dialect.name == "postgresql":
        # Draws do not compress, and trying takes longer than storing them.
        op.execute("ALTER TABLE archive_chunks ALTER COLUMN content SET STORAGE EXTERNAL")
    _create_child_of_fits(
        "results", [], sa.Column("summary", sa.JSON, nullable=False), sa.Column("cross_validation", sa.JSON)
    )
    _create_child_of_fits(
        "parameter_summaries",
        [sa.Column("kind", sa.Text), sa.Column("name", sa.Text)],
        *(sa.Column(name, sa.Double) for name in (*ESTIMATE, "rhat", "ess_bulk", "ess_tail")),
    )
    _create_child_of_fits(
        "region_summaries",
        [sa.Column("region", sa.Text), sa.Column("target", sa.Text)],
        *(sa.Column(name, sa.Double) for name in ESTIMATE),
    )
    op.create_table(
        "workers", sa.Column("name", sa.Text, primary_key=True), sa.Column("alive_until", TIME, nullable=False)
    )
    op.create_table(
        "job_totals",
        sa.Column("outcome", sa.Text, primary_key=True),
        sa.Column("up_to_seconds", sa.Double, primary_key=True),
        sa.Column("jobs", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
    )
    op.create_table(
        "secrets", sa.Column("name", sa.Text, primary_key=True), sa.Column("value", sa.LargeBinary, nullable=False)
    )


def downgrade() -> None:
    children = ("region_summaries", "parameter_summaries", "results", "archive_chunks")
    for table in ("secrets", "job_totals", "workers", *children, "fits"):
        op.drop_table(table)
