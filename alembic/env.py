"""Runs migrations on the connection that `isopleth migrate` passes, or else on the database of the settings."""

from alembic import context
from sqlalchemy import Connection

from isopleth.settings import Settings
from isopleth.storage.database import Database
from isopleth.storage.tables import metadata


def run_migrations(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


if passed := context.config.attributes.get("connection"):
    run_migrations(passed)
else:
    with Database(Settings().database).transaction() as own:
        run_migrations(own)
