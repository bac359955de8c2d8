import pytest

from isopleth.storage.database import Database
from isopleth.storage.migrate import migrate


@pytest.fixture
def database(database_url):
    database = Database(database_url)
    migrate(database)
    yield database
    database.close()
