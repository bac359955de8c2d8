"""A region has summary rows for each time. Those of fits without time keep an empty one."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

KEY = "pk_region_summaries"


def upgrade() -> None:
    with op.batch_alter_table("region_summaries") as table:
        table.add_column(sa.Column("time", sa.Text, nullable=False, server_default=""))
        table.drop_constraint(KEY, type_="primary")
        table.create_primary_key(KEY, ["fit_id", "region", "target", "time"])


def downgrade() -> None:
    op.execute("DELETE FROM region_summaries WHERE time <> ''")
    with op.batch_alter_table("region_summaries") as table:
        table.drop_constraint(KEY, type_="primary")
        table.drop_column("time")
        table.create_primary_key(KEY, ["fit_id", "region", "target"])
