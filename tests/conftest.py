"""One live service for the whole run, and databases for the tests that need their own."""

import json
import os

import pytest

from benchmarks import backends, servers
from tests.support import READ_KEY, TEAM_KEYS, WRITE_KEY


def pytest_collection_modifyitems(items):
    for item in items:
        if any(name.endswith("server") for name in item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under CI, a test that is skipped has failed: everything that it needs should be there."""
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure under CI. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def worker_settings(pytestconfig):
    """For every worker that a test starts: one compile cache, which is kept between runs, and a usual priority."""
    return {"compile_cache_dir": pytestconfig.cache.mkdir("compiled"), "worker_niceness": 0}


@pytest.fixture(scope="session")
def server(tmp_path_factory, worker_settings):
    """`isopleth serve` on SQLite, with one worker and no keys."""
    with servers.serve(tmp_path_factory.mktemp("service"), **worker_settings) as running:
        yield running


@pytest.fixture(scope="session")
def client(server):
    with server.client() as connected:
        yield connected


@pytest.fixture(scope="session")
def keyed_server(server, tmp_path_factory):
    """A second API process over the same fits, which asks for `WRITE_KEY`, `READ_KEY` or one of `TEAM_KEYS`."""
    database = f"sqlite:///{server.folder / 'isopleth.db'}"
    settings = {"database_url": database, "api_keys": f"another-key,{WRITE_KEY}", "read_keys": READ_KEY}
    settings["team_keys"] = ",".join(f"{team}:{key}" for team, key in TEAM_KEYS.items())
    with servers.serve(tmp_path_factory.mktemp("keyed"), workers=0, **settings) as running:
        yield running


@pytest.fixture(scope="session")
def fitted(client):
    """Fits a request once a run and returns its address. Other tests use the same fit, so do not delete it."""
    addresses = {}

    def address_of(request):
        key = json.dumps(request, sort_keys=True)
        if key not in addresses:
            addresses[key] = servers.fit(client, request)
        return addresses[key]

    return address_of


@pytest.fixture(scope="session")
def needs_postgres():
    if not backends.postgres_answers():
        pytest.skip("Postgres does not answer; set TEST_POSTGRES_URL to a server on which databases can be created")


@pytest.fixture(scope="session")
def needs_redis():
    if not backends.redis_answers():
        pytest.skip("Redis does not answer; set TEST_REDIS_URL")


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path / 'isopleth.db'}"
    else:
        request.getfixturevalue("needs_postgres")
        with backends.new_database() as url:
            yield url
