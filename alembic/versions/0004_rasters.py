"""Rasters, their files in chunks, and which fits need them."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "rasters",
        sa.Column("id", sa.Text),
        sa.Column("team", sa.Text, nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("bytes", sa.BigInteger, nullable=False),
        sa.Column("facts", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_rasters"),
    )
    op.create_index("ix_rasters_by_team_and_age", "rasters", ["team", "created_at", "id"])
    op.create_table(
        "raster_chunks",
        sa.Column("raster_id", sa.Text),
        sa.Column("position", sa.Integer),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("raster_id", "position", name="pk_raster_chunks"),
        sa.ForeignKeyConstraint(["raster_id"], ["rasters.id"], name="fk_raster_chunks_raster_id", ondelete="CASCADE"),
    )
    op.create_table(
        "fit_rasters",
        sa.Column("fit_id", sa.Text),
        sa.Column("raster_id", sa.Text),
        sa.PrimaryKeyConstraint("fit_id", "raster_id", name="pk_fit_rasters"),
        sa.ForeignKeyConstraint(["fit_id"], ["fits.id"], name="fk_fit_rasters_fit_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["raster_id"], ["rasters.id"], name="fk_fit_rasters_raster_id", ondelete="CASCADE"),
    )
    op.create_index("ix_fit_rasters_by_raster", "fit_rasters", ["raster_id"])


def downgrade() -> None:
    for table in ("fit_rasters", "raster_chunks", "rasters"):
        op.drop_table(table)
