"""Databases in odd folders, with standbys, behind a pooler, too old or in another encoding."""

import asyncio
import sqlite3

import pytest
from pydantic import ValidationError
from sqlalchemy import make_url, text

from benchmarks import backends
from benchmarks.servers import free_port
from isopleth.errors import IsoplethError
from isopleth.settings import Settings
from isopleth.storage.database import Database
from isopleth.storage.migrate import migrate
from isopleth.storage.quick_reads import QuickRead

PREPARED = text("SELECT count(*) FROM pg_prepared_statements")


async def read_quickly(database, statement, times=1):
    """The last of this many answers."""
    quick, answers = QuickRead(database, statement), []
    async with asyncio.timeout(30):
        while len(answers) < times:
            answers += await quick.rows() or []
            await asyncio.sleep(0.001)
    return answers[-1]


@pytest.mark.parametrize("name", ["a%20b", "what?x=1", "a#b@c:d", "Łódź 1"])
def test_sqlite_is_stored_in_the_folder_that_was_named(tmp_path, name):
    migrate(database := Database(Settings(data_dir=tmp_path / name).database))
    database.close()
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert (tmp_path / name / "isopleth.db").stat().st_size


def test_an_old_sqlite_is_refused_by_its_version(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(IsoplethError, match=r"SQLite 3\.34\.1, and 3\.35 or later"):
        migrate(Database(Settings(data_dir=tmp_path).database))


@pytest.mark.usefixtures("needs_postgres")
@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_postgres_in_another_encoding_is_refused_by_its_name(encoding):
    with backends.new_database(f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0") as url:
        with pytest.raises(IsoplethError, match=f"{encoding}, and UTF8 is needed"):
            migrate(database := Database(url))
        database.close()


@pytest.mark.usefixtures("needs_postgres")
def test_no_statement_is_prepared_since_a_pooler_would_lose_it():
    database = Database(backends.POSTGRES_URL)
    assert {database.read(PREPARED)[0][0] for _ in range(10)} == {0}
    with database.transaction() as connection:
        assert {connection.scalar(PREPARED) for _ in range(10)} == {0}
    assert asyncio.run(read_quickly(database, PREPARED, times=10)).count == 0
    database.close()


@pytest.mark.usefixtures("needs_postgres")
def test_of_several_hosts_the_one_that_answers_is_used():
    url = make_url(backends.POSTGRES_URL).update_query_dict({"target_session_attrs": "read-write"})
    several = url.render_as_string(hide_password=False).replace("@", f"@127.0.0.1:{free_port()},")
    database, name = Database(Settings(database_url=several).database), text("SELECT current_database()")
    assert database.read(name)[0][0] == asyncio.run(read_quickly(database, name))[0] == url.database
    database.close()


@pytest.mark.parametrize("hosts", ["localhost:port", "localhost:1,localhost:port", "localhost:1,,localhost:2"])
def test_a_malformed_address_is_refused_without_its_password(hosts):
    with pytest.raises(ValidationError, match="must have the form") as refusal:
        Settings(database_url=f"postgres://user:s3cret@{hosts}/fits")
    assert "s3cret" not in str(refusal.value)
