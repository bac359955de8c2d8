import pytest

from benchmarks import servers

FRIENDLY_ORIGIN = "https://maps.example"
SMALL_LIMITS = {
    "max_body_bytes": 20_000,
    "max_inflated_bytes": 40_000,
    "max_nesting": 12,
    "max_rows": 40,
    "max_sites": 20,
    "max_regions": 30,
    "max_vertices": 50,
    "max_covariates": 2,
    "max_levels": 3,
    "max_draws": 5_000,
    "max_queue_length": 5,
}


@pytest.fixture(scope="session")
def idle_server(tmp_path_factory):
    """A server with small limits and no worker, so that its fits stay queued."""
    settings = {"cors_origins": FRIENDLY_ORIGIN, "allowed_hosts": "isopleth.example", **SMALL_LIMITS}
    with servers.serve(tmp_path_factory.mktemp("idle"), workers=0, **settings) as running:
        yield running


@pytest.fixture
def idle(idle_server):
    """A client of it. Each test finds it empty."""
    with idle_server.client() as client:
        yield client
        for fit in client.get("/v1/fits").json()["fits"]:
            client.delete(fit["links"]["self"])
