"""A fit belongs to a team, and teams take turns at the workers. Fits from before have an empty team."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    # Not in batch mode: SQLite would drop and rebuild `fits`, and the drop would delete every fit's results.
    op.add_column("fits", sa.Column("team", sa.Text, nullable=False, server_default=""))
    op.create_index("ix_fits_by_team_and_age", "fits", ["team", "created_at", "id"])
    op.create_index("ix_fits_by_team_and_status", "fits", ["team", "status", "created_at", "id"])
    op.create_table(
        "team_turns",
        sa.Column("team", sa.Text),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("team", name="pk_team_turns"),
    )


def downgrade() -> None:
    op.drop_table("team_turns")
    op.drop_index("ix_fits_by_team_and_status", "fits")
    op.drop_index("ix_fits_by_team_and_age", "fits")
    op.drop_column("fits", "team")
