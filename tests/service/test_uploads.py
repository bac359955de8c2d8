"""Bodies over HTTP: JSON or multipart, gzipped or not; and the inspection of files."""

import gzip
import json

import httpx
import pandas as pd
import pytest

from isopleth.examples import NC_SIDS, RADON
from schemas.request import FIT_EXAMPLES
from tests.inputs.support import collection, feature, square
from tests.support import problem

JSON = {"Content-Type": "application/json"}
SPEC = json.dumps({"model": NC_SIDS.model})
FILES = {"observations": NC_SIDS.observations.read_bytes(), "regions": NC_SIDS.regions.read_bytes()}


def gzipped(**arguments):
    request = httpx.Request("POST", "/", **arguments)
    headers = {"Content-Type": request.headers["Content-Type"], "Content-Encoding": "gzip"}
    return {"content": gzip.compress(request.read()), "headers": headers}


def result(client, answer):
    assert answer.status_code == 202, answer.text
    assert client.get(answer.headers["Location"], params={"wait": 60}).json()["status"] == "succeeded"
    return client.get(f"{answer.headers['Location']}/predictions").json()["predictions"]


def test_gzipped_files_with_shuffled_rows_give_the_fit_of_the_json_request(client, fitted):
    header, *rows = FILES["observations"].splitlines()
    files = FILES | {"observations": gzip.compress(b"\n".join([header, *sorted(rows)]))}
    expected = client.get(f"{fitted(NC_SIDS.request())}/predictions").json()["predictions"]
    found = result(client, client.post("/v1/fits", **gzipped(data={"spec": SPEC}, files=files)))
    # Sums are taken in another order, so the last digits may differ.
    pd.testing.assert_frame_equal(pd.DataFrame(found), pd.DataFrame(expected), rtol=1e-6, atol=0)


def test_a_fit_and_an_inspection_account_for_every_line(client):
    header, first, second, *rows = FILES["observations"].decode().splitlines()
    response = header.split(",").index(NC_SIDS.model["response"])

    def marked(row, mark):
        return ",".join(mark if position == response else cell for position, cell in enumerate(row.split(",")))

    lines = ["Deaths by county", "", header, marked(first, "Suppressed"), marked(second, ":"), *rows, "Source: ours"]
    files = FILES | {"observations": "\n".join(lines).encode()}
    found = client.post("/v1/inspections", files=files).json()["observations"]
    assert [found["account"][key] for key in ("lines", "used", "skipped")] == [104, 100, 4]
    assert [found["columns"][response][key] for key in ("censored", "missing")] == [1, 1]
    spec = json.dumps({"model": NC_SIDS.model | {"censored_below": 5}, "sampler": {"draws": 100}})
    address = client.post("/v1/fits", data={"spec": spec}, files=files).headers["Location"]
    client.get(address, params={"wait": 60})
    account = client.get(f"{address}/summary").json()["account"]
    assert [account[key] for key in ("lines", "used", "censored", "missing", "skipped")] == [104, 98, 1, 1, 4]
    assert [(group["outcome"], group["first"]) for group in account["reasons"][3:5]] == [
        ("censored", [4]),
        ("missing", [5]),
    ]


def test_a_repeat_is_known_whatever_its_boundary_or_compression(client):
    key = {"Idempotency-Key": "the same files"}
    first = client.post("/v1/fits", data={"spec": SPEC}, files=FILES, headers=key)
    again = gzipped(files={**FILES, "spec": SPEC.encode()})
    second = client.post("/v1/fits", content=again["content"], headers=again["headers"] | key)
    assert first.json()["id"] == second.json()["id"]
    client.delete(first.headers["Location"])


@pytest.mark.parametrize("name", FIT_EXAMPLES)
def test_the_documented_examples_are_accepted(name, client):
    answer = client.post("/v1/fits", **gzipped(json=FIT_EXAMPLES[name]))
    assert answer.status_code == 202, answer.text
    client.delete(answer.headers["Location"])


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ({"data": {"model": "x"}}, 415, "application/json"),
        ({"content": b"{}", "headers": JSON | {"Content-Encoding": "br"}}, 415, "gzip"),
        ({"content": b"{}", "headers": JSON | {"Content-Encoding": "gzip"}}, 422, "damaged"),
        ({"content": b'{"model": ', "headers": JSON}, 422, "line 1"),
        ({"content": b'{"name": "\\ud800"}', "headers": JSON}, 422, "not valid JSON"),
        ({"content": b"[]", "headers": JSON}, 422, "object"),
        ({"content": b"[" * 100_000, "headers": JSON}, 413, "MAX_NESTING"),
        ({"content": b"nonsense", "headers": {"Content-Type": "multipart/form-data; boundary=x"}}, 400, ""),
        ({"content": b"", "headers": {"Content-Type": "multipart/form-data"}}, 400, "boundary"),
        ({"files": {"observation": b"x"}}, 422, "Did you mean 'observations'"),
        ({"files": [("regions", b"x"), ("regions", b"y")]}, 422, "twice"),
        ({"files": FILES | {"spec": b'{"regions": {}}'}}, 422, "once"),
        ({"files": FILES}, 422, "/model"),
        ({"json": {"model": NC_SIDS.model, "observations": "cases.csv"}}, 422, "list of rows"),
        ({"json": NC_SIDS.request() | {"neighbours": {"rul": "rook"}}}, 422, "/neighbours/rul"),
    ],
    ids=range(15),
)
def test_a_faulty_body_is_refused_with_the_cause(arguments, status, cause, client):
    answer = client.post("/v1/fits", **arguments)
    problem(answer, status)
    assert cause in answer.text


def test_an_inspection_describes_columns_and_finds_the_places(client):
    found = client.post("/v1/inspections", files={"observations": RADON.observations.read_bytes()}).json()
    kinds = {column["name"]: column["kind"] for column in found["observations"]["columns"]}
    assert [kinds[name] for name in ("county", "log_radon", "floor")] == ["text", "number", "binary"]
    assert found["observations"]["rows"] == 919
    assert found["columns"] == {"lon": "lon", "lat": "lat", "region": "region"}
    assert not found["needs_crs"]


def test_an_inspection_guesses_the_join_and_sees_that_coordinates_are_projected(client):
    table = b"A survey\n\nDistrict;X;Y;share\nb;530000;180000;0,5\na;531000;181000;NA\n"
    regions = json.dumps(collection(feature(square(west), kind="x", NAME=name) for west, name in enumerate("ab")))
    found = client.post("/v1/inspections", files={"observations": table, "regions": regions.encode()}).json()
    assert found["columns"] == {"lon": "X", "lat": "Y", "region": "District"}
    assert (found["region_id"], found["needs_crs"], found["regions"]["geometry"]) == ("NAME", True, "polygons")
    share = found["observations"]["columns"][3]
    assert (share["kind"], share["missing"]) == ("proportion", 1)
