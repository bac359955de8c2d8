import asyncio

import pytest
from sqlalchemy import text

from isopleth.storage.fits import READ_FIT, read_fit
from isopleth.storage.quick_reads import QuickRead
from tests.storage.records import queue

pytestmark = pytest.mark.parametrize("database_url", ["postgres"], indirect=True)


async def once_connected(quick, fit_id):
    async with asyncio.timeout(60):
        while (rows := await quick.rows(id=fit_id)) is None:
            await asyncio.sleep(0.01)
    return rows


def test_a_quick_read_agrees_with_an_ordinary_one_and_outlives_its_connection(database):
    fit_id = queue(database)
    others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"

    async def scenario():
        quick = QuickRead(database, READ_FIT)
        (fit,) = await once_connected(quick, fit_id)
        assert fit._asdict() == read_fit(database, fit_id)._asdict()
        assert fit.created_at.isoformat().endswith("+00:00")
        database.read(text(f"SELECT pg_terminate_backend(pid, 10000) {others}"))
        assert await quick.rows(id=fit_id) is None
        assert await once_connected(quick, "unknown") == []

    asyncio.run(scenario())


def test_a_quick_read_gives_up_on_a_database_that_does_not_answer(database):
    fit_id = queue(database)

    async def scenario():
        quick = QuickRead(database, READ_FIT)
        await once_connected(quick, fit_id)
        with database.transaction() as connection:
            connection.execute(text("LOCK TABLE fits"))
            assert await quick.rows(id=fit_id) is None
        assert await once_connected(quick, fit_id)

    asyncio.run(scenario())
