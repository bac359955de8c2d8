import gzip
import json
import re
import socket
from pathlib import Path

import pytest
import shapely

from benchmarks import servers
from benchmarks.small_fits import small_fit
from isopleth.settings import Settings
from tests.support import problem

JSON = {"Content-Type": "application/json"}


def with_covariates(names, value):
    request = small_fit()
    request["model"]["covariates"] = names
    return request | {"observations": [row | dict.fromkeys(names, value(row)) for row in request["observations"]]}


def with_a_round_region():
    feature = {"type": "Feature", "id": "0", "geometry": shapely.Point(0, 0).buffer(1).__geo_interface__}
    request = small_fit(regions=1)
    del request["neighbours"]
    return request | {"regions": {"type": "FeatureCollection", "features": [feature]}}


TOO_LARGE = {
    "max_body_bytes": small_fit() | {"name": " " * 20_000},
    "max_nesting": small_fit() | {"observations": json.loads("[" * 20 + "]" * 20)},
    "max_rows": small_fit() | {"observations": small_fit()["observations"] * 4},
    "max_sites": small_fit(regions=25),
    "max_regions": small_fit(regions=35),
    "max_vertices": with_a_round_region(),
    "max_covariates": with_covariates(["a", "b", "c"], lambda row: row["cases"]),
    "max_levels": with_covariates(["kind"], lambda row: f"kind {row['region']}"),
    "max_draws": small_fit(draws=5_001),
}


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_a_refusal_names_the_limit_and_its_setting(idle, limit):
    refusal = problem(idle.post("/v1/fits", json=TOO_LARGE[limit]), 413)
    assert refusal["limit"] == limit
    assert f"ISOPLETH_{limit.upper()}" in refusal["detail"]


def test_a_body_without_a_length_or_that_inflates_is_limited_too(idle):
    chunked = idle.post("/v1/fits", content=iter([b" " * 15_000] * 2), headers=JSON)
    assert problem(chunked, 413)["limit"] == "max_body_bytes"
    packed = idle.post("/v1/fits", content=gzip.compress(b" " * 10**6), headers=JSON | {"Content-Encoding": "gzip"})
    assert problem(packed, 413)["limit"] == "max_inflated_bytes"


def test_a_body_declared_too_large_is_refused_before_it_is_sent(idle_server):
    with socket.create_connection(("127.0.0.1", idle_server.port), timeout=30) as connection:
        connection.sendall(b"POST /v1/fits HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000000000\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_fit_that_cannot_fit_in_memory_is_refused_at_submission(client):
    rows = [{"lon": i % 200 / 10, "lat": i // 200 / 10, "y": i % 7} for i in range(30_000)]
    model = {"family": "poisson", "response": "y", "field": {"type": "gp", "approximation": "exact"}}
    refusal = problem(client.post("/v1/fits", json={"model": model, "observations": rows}), 413)
    assert refusal["limit"] == "max_job_memory_mb"


def test_a_full_queue_refuses_new_fits_but_not_repeats(idle):
    repeat = {"json": small_fit(), "headers": {"Idempotency-Key": "first"}}
    first = idle.post("/v1/fits", **repeat).headers["Location"]
    for _ in range(4):
        servers.submit(idle, small_fit())
    refused = idle.post("/v1/fits", json=small_fit())
    assert problem(refused, 429)["limit"] == "max_queue_length"
    assert "Retry-After" in refused.headers
    assert idle.post("/v1/fits", **repeat).headers["Location"] == first
    idle.post(f"{first}/cancel")
    assert idle.post("/v1/fits", json=small_fit()).status_code == 202


def test_the_docs_list_every_setting_with_its_default():
    page = (Path(__file__).parents[2] / "docs" / "operation.md").read_text()
    listed = dict(re.findall(r"^\| `([A-Z_]+)` \| (.*?) \|", page, re.MULTILINE))
    assert listed.keys() == {name.upper() for name in Settings.model_fields}
    for name, field in Settings.model_fields.items():
        if type(field.default) in (int, float):
            assert listed[name.upper()] == f"{field.default:,}"
