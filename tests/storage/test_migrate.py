from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect

from benchmarks.servers import Program
from isopleth.storage.database import Database
from isopleth.storage.migrate import migrate
from isopleth.storage.secrets import shared_secret
from isopleth.storage.tables import metadata
from tests.storage.records import queue


def test_migrations_and_tables_agree(database):
    with database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        # Alembic does not compare primary keys.
        for table in metadata.tables.values():
            key = inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()


def test_migrating_again_keeps_the_fits(database):
    queue(database)
    migrate(database)
    assert len(database.read(metadata.tables["fits"].select())) == 1


@pytest.mark.slow
def test_processes_that_migrate_at_once_take_turns(database_url, tmp_path):
    programs = [Program(["migrate"], tmp_path, {"database_url": database_url}).start() for _ in range(3)]
    assert [program.process.wait(120) for program in programs] == [0, 0, 0], programs[0].log.read_text()
    database = Database(database_url)
    assert queue(database)
    database.close()


def test_every_process_gets_the_same_secret(database):
    with ThreadPoolExecutor(4) as threads:
        (secret,) = set(threads.map(lambda _: shared_secret(database, "tiles"), range(4)))
    assert len(secret) == 32
    assert shared_secret(database, "other") != secret
